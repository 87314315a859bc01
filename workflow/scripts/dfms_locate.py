from ionmill.dfms.flag.locate import locate
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    geometry = locate(job.read(snakemake.input[0], lazy=True), job.settings(DfmsSettings))
    job.write(geometry, snakemake.output[0], "Distance and pointing of each DFMS spectrum")
