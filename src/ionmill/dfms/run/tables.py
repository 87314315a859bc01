"""The tables and the summary of a DFMS run."""

from ionmill.common.checks import checks_of
from ionmill.common.provenance import is_synthetic, with_provenance
from ionmill.common.summary import Summary
from ionmill.common.tables import Tables, labelled
from ionmill.dfms.aggregate.ions import ion_table
from ionmill.dfms.aggregate.series import moving_average
from ionmill.dfms.densities.step import density_table
from ionmill.dfms.present.marks import (
    density_dependencies,
    ion_dependencies,
    marked,
    ratio_dependencies,
)
from ionmill.dfms.present.summary import summarise
from ionmill.dfms.present.tables import error_budget, paper_tables, passed_over, ratio_results
from ionmill.dfms.settings import DfmsSettings
from ionmill.dfms.signal.gain_tables import gain_table
from ionmill.store import Store


def tables_of(store: Store, settings: DfmsSettings) -> Tables:
    ratios, ions = store["ratios"], store["ions"]
    checks = checks_of(ratios, store.get("densities", ions))
    averages = moving_average(store["pairs"], settings.average.moving_average_days)
    tables: Tables = {
        "ratios": ratio_results(ratios),
        "error_budget": error_budget(ratios),
        "moving_average": marked(averages, "ratio", ratio_dependencies(ratios), checks),
        "ions": marked(ion_table(ions), "ion", ion_dependencies(ions), checks),
        "passed_over": passed_over(store["ion_rates"]),
        "gain_steps": gain_table(store["gains"], "step_gain"),
        "pixel_gain": gain_table(store["gains"], "pixel_gain"),
        **{f"tables/{name}": table for name, table in paper_tables(ratios).items()},
    }
    if (densities := store.get("densities")) is not None:
        dependencies = density_dependencies(densities, ions)
        tables["densities"] = marked(density_table(densities), "parent", dependencies, checks)
    return labelled(tables, is_synthetic(ratios))


def summary_of(store: Store) -> Summary:
    series, densities = store["ion_series"], store.get("densities")
    drawn = series.ion.values.tolist()
    summary = summarise(store["ion_rates"], store["ratios"], store["ions"], densities, drawn)
    return with_provenance(summary, series, densities)
