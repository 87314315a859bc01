from ionmill.dfms.aggregate.series import pair_series
from ionmill.dfms.aggregate.step import aggregate
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    rates, settings = job.read(snakemake.input[0], lazy=True), job.settings(DfmsSettings)
    job.write(aggregate(rates, settings), snakemake.output.ratios, "DFMS ion ratios")
    job.write(pair_series(rates, settings), snakemake.output.pairs, "DFMS pairs of spectra")
