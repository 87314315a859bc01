"""From DFMS ion rates to ratios, mean rates and densities."""

from ionmill.common.checks import record_checks
from ionmill.dfms.aggregate.bins import Timeline, binned_ratios
from ionmill.dfms.aggregate.ions import chosen_ions, ions_to_draw, mean_rates
from ionmill.dfms.aggregate.ratios import pair_up
from ionmill.dfms.aggregate.series import pair_series
from ionmill.dfms.aggregate.step import mission_ratios
from ionmill.dfms.check.constancy import constancy_table
from ionmill.dfms.check.fragments import fragments_explained
from ionmill.dfms.check.marks import Marks, density_name
from ionmill.dfms.check.step import result_checks
from ionmill.dfms.densities.step import neutral_densities
from ionmill.dfms.model.ions import PAPER_SIGNALS
from ionmill.dfms.settings import DfmsSettings
from ionmill.store import Store


def add_averages(store: Store, settings: DfmsSettings) -> None:
    """Add `ions`, `ratios`, `binned_ratios`, `pairs`, `ion_series` and any `densities`."""
    _add_ratios(store, settings)
    if settings.sensitivities:
        densities = neutral_densities(store["ion_rates"], settings)
        record_checks(densities, [fragments_explained(densities)])
        parents = map(density_name, densities.parent.values)
        densities = Marks(store["ions"], densities).on_product(densities, "parent_number", parents)
        store.add("densities", densities, "Neutral densities from DFMS", [store["ions"]])


def _add_ratios(store: Store, settings: DfmsSettings) -> None:
    rates = store["ion_rates"]
    paired, ions = pair_up(rates, settings), mean_rates(rates)
    timeline, ratios = Timeline(paired, rates), mission_ratios(paired)
    record_checks(ions, result_checks(rates, timeline, ions))
    marks = Marks(ions, ratios)
    ions = marks.on_product(ions, "ion", ions.ion.values)
    store.add("ions", ions, "Mean rates of the DFMS ions", [rates])
    # The others inherit the checks from this one.
    ions = store["ions"]
    ratios = marks.on_product(ratios, "ratio", ratios.ratio.values)
    store.add("ratios", ratios, "DFMS ion ratios", [ions])

    binned = binned_ratios(timeline, settings)
    binned = marks.on_product(binned, "bin", binned.ratio.values)
    binned.attrs["constancy"] = constancy_table(timeline).to_json(orient="split", index=False)
    store.add("binned_ratios", binned, "DFMS ion ratios in bins", [store["ratios"]])
    store.add("pairs", pair_series(paired, rates), "DFMS pairs of spectra", [store["ratios"]])
    series = chosen_ions(rates, [*PAPER_SIGNALS, *ions_to_draw(ions, settings)])
    store.add("ion_series", series, "Rates of the DFMS ions that are drawn", [store["pairs"]])
