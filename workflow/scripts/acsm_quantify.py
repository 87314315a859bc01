from pathlib import Path

from ionmill.acsm.check import check
from ionmill.acsm.flag import flag
from ionmill.acsm.pmf import organic_matrix
from ionmill.acsm.present.tables import species_table, write_table
from ionmill.acsm.quantify import quantify
from ionmill.acsm.settings import AcsmSettings
from ionmill.acsm.signal.fragmentation_tables import chloride_table
from ionmill.common.checks import record_checks
from ionmill.common.tables import write_csv
from ionmill.workflow.job import running

with running(snakemake) as job:
    settings, output = job.settings(AcsmSettings), snakemake.output
    runs = job.read(snakemake.input.runs)
    calibration = job.read(path) if (path := snakemake.input.get("calibration")) else None
    species = flag(quantify(runs, settings, calibration), settings, calibration)
    record_checks(species, check(runs, species, settings))
    job.write(species, output.species, "ACSM species")
    write_csv(species_table(species), Path(output.each), synthetic=job.synthetic)
    write_table(chloride_table(runs, settings), Path(output.table[0]), synthetic=job.synthetic)
    job.write(organic_matrix(runs, species, settings), output.matrix, "ACSM organics for PMF")
