from ionmill.dfms.aggregate.ratios import pair_up
from ionmill.dfms.aggregate.series import pair_series
from ionmill.dfms.aggregate.step import mission_ratios
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    paired = pair_up(job.read(snakemake.input[0], lazy=True), job.settings(DfmsSettings))
    job.write(mission_ratios(paired), snakemake.output.ratios, "DFMS ion ratios")
    job.write(pair_series(paired), snakemake.output.pairs, "DFMS pairs of spectra")
