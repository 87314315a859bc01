"""From DFMS ion rates to ratios, mean rates and densities."""

from ionmill.common.checks import record_checks
from ionmill.dfms.aggregate.ions import chosen_ions, ions_to_draw, mean_rates
from ionmill.dfms.aggregate.ratios import pair_up
from ionmill.dfms.aggregate.series import pair_series
from ionmill.dfms.aggregate.step import mission_ratios
from ionmill.dfms.check.fragments import fragments_explained
from ionmill.dfms.check.step import result_checks
from ionmill.dfms.densities.step import neutral_densities
from ionmill.dfms.model.ions import PAPER_SIGNALS
from ionmill.dfms.settings import DfmsSettings
from ionmill.store import Store


def add_averages(store: Store, settings: DfmsSettings) -> None:
    """Add `ions`, `ratios`, `pairs`, `ion_series` and, given sensitivities, `densities`."""
    _add_ratios(store, settings)
    if settings.sensitivities:
        densities = neutral_densities(store["ion_rates"], settings)
        record_checks(densities, [fragments_explained(densities)])
        store.add("densities", densities, "Neutral densities from DFMS", [store["ions"]])


def _add_ratios(store: Store, settings: DfmsSettings) -> None:
    rates = store["ion_rates"]
    paired, ions = pair_up(rates, settings), mean_rates(rates)
    record_checks(ions, result_checks(rates, paired, ions))
    store.add("ions", ions, "Mean rates of the DFMS ions", [rates])
    # The others inherit the checks from this one.
    ions = store["ions"]
    store.add("ratios", mission_ratios(paired), "DFMS ion ratios", [ions])
    store.add("pairs", pair_series(paired, rates), "DFMS pairs of spectra", [store["ratios"]])
    series = chosen_ions(rates, [*PAPER_SIGNALS, *ions_to_draw(ions, settings)])
    store.add("ion_series", series, "Rates of the DFMS ions that are drawn", [store["pairs"]])
