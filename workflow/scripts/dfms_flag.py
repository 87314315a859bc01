from ionmill.dfms.flag.step import flag_spectra
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    rates = flag_spectra(*map(job.read, snakemake.input), job.settings(DfmsSettings))
    job.write(rates, snakemake.output[0], "DFMS ion rates")
