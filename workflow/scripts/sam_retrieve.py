from ionmill.common.checks import record_checks
from ionmill.sam.check import run_checks
from ionmill.sam.constants import derived_constants, load_constants
from ionmill.sam.retrieve.step import retrieve
from ionmill.sam.settings import SamSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    settings = job.settings(SamSettings)
    if snakemake.input.calibration:
        constants = derived_constants(job.read(snakemake.input.calibration[0]))
    else:
        is_fitted = settings.constants in ("cgas", "level2")
        constants = load_constants() if is_fitted else load_constants(settings.constants)
    signals, level2 = job.read(snakemake.input.signals), job.read(snakemake.input.level2)
    scans, results = retrieve(signals, constants, settings, level2)
    record_checks(results, run_checks(scans, results, level2, settings.isotope_ratios))
    job.write(scans, snakemake.output.scans, "SAM scans, their flags and their mixing ratios")
    job.write(results, snakemake.output.results, "SAM mixing ratios of regions and experiments")
