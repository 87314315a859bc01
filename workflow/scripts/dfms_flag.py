from ionmill.dfms.flag.step import flag_spectra
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    fits, geometry = (job.read(path, lazy=True) for path in snakemake.input)
    rates = flag_spectra(fits, geometry, job.settings(DfmsSettings))
    job.write(rates, snakemake.output[0], "DFMS ion rates")
