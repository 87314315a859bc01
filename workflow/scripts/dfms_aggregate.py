from ionmill.common.checks import record_checks
from ionmill.dfms.aggregate.ions import chosen_ions, ions_to_draw, mean_rates
from ionmill.dfms.aggregate.ratios import pair_up
from ionmill.dfms.aggregate.series import pair_series
from ionmill.dfms.aggregate.step import mission_ratios
from ionmill.dfms.check.step import result_checks
from ionmill.dfms.model.ions import PAPER_SIGNALS
from ionmill.dfms.settings import DfmsSettings
from ionmill.workflow.job import running

with running(snakemake) as job:
    rates, settings = job.read(snakemake.input[0], lazy=True), job.settings(DfmsSettings)
    paired, ions = pair_up(rates, settings), mean_rates(rates)
    # What the job writes after this inherits the checks.
    record_checks(ions, result_checks(rates, paired, ions))
    job.write(ions, snakemake.output.ions, "Mean rates of the DFMS ions")
    job.write(mission_ratios(paired), snakemake.output.ratios, "DFMS ion ratios")
    job.write(pair_series(paired, rates), snakemake.output.pairs, "DFMS pairs of spectra")
    series = chosen_ions(rates, [*PAPER_SIGNALS, *ions_to_draw(ions, settings)])
    job.write(series, snakemake.output.series, "Rates of the DFMS ions that are drawn")
