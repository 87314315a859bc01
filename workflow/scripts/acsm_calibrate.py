from pathlib import Path

from ionmill.acsm.calibrate.step import calibrate
from ionmill.acsm.present.tables import calibration_means, calibration_table, write_table
from ionmill.acsm.read.campaign import read
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.tables import write_csv
from ionmill.workflow.job import running

with running(snakemake) as job:
    settings, output = job.settings(AcsmSettings), snakemake.output
    spectra = settings.calibration.spectra
    runs = read(settings, spectra) if spectra else job.read(snakemake.input.runs)
    calibration = calibrate(runs, settings)
    job.write(calibration, output.calibration, "ACSM calibrations")
    write_csv(calibration_table(calibration), Path(output.each), synthetic=job.synthetic)
    write_table(calibration_means(calibration), Path(output.table[0]), synthetic=job.synthetic)
