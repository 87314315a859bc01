from ionmill.sam.constants import derived_constants, load_constants
from ionmill.sam.retrieve.step import retrieve
from ionmill.sam.settings import SamSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    settings = job.settings(SamSettings)
    if snakemake.input.calibration:
        constants = derived_constants(job.read(snakemake.input.calibration[0]))
    else:
        constants = load_constants(settings.constants)
    scans, results = retrieve(job.read(snakemake.input.signals), constants, settings)
    job.write(scans, snakemake.output.scans, "SAM scans, their flags and their mixing ratios")
    job.write(results, snakemake.output.results, "SAM mixing ratios of regions and experiments")
