from ionmill.sam.measure.step import measure_archive
from ionmill.sam.settings import SamSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    signals = measure_archive(job.settings(SamSettings), progress=job.progress)
    job.write(signals, snakemake.output[0], "SAM peak signals of every scan")
