from dataclasses import replace
from pathlib import Path

from ionmill.sam.calibrate.step import calibrate
from ionmill.sam.constants import derived_constants, write_constants
from ionmill.sam.settings import SamSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    calibration = calibrate(job.settings(SamSettings))
    job.write(calibration, snakemake.output.product, "SAM constants from runs of known gas")
    constants = replace(derived_constants(calibration), synthetic=job.synthetic)
    write_constants(constants, Path(snakemake.output.constants))
