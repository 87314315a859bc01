from ionmill.sam.flag import read_level2
from ionmill.sam.settings import SamSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    level2 = read_level2(job.settings(SamSettings).archive)
    job.write(level2, snakemake.output[0], "SAM mixing ratios of the PDS level 2 archive")
