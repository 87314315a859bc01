"""The tables and the summary of a DFMS run."""

import json

import pandas as pd

from ionmill.common.provenance import is_synthetic, with_provenance
from ionmill.common.summary import Summary
from ionmill.common.tables import Tables, labelled
from ionmill.dfms.aggregate.bins import binned_table, moving_average
from ionmill.dfms.aggregate.ions import ion_table
from ionmill.dfms.check.marks import Marks, density_name
from ionmill.dfms.densities.step import density_table
from ionmill.dfms.present.summary import summarise
from ionmill.dfms.present.tables import error_budget, paper_tables, passed_over, ratio_results
from ionmill.dfms.signal.gain_tables import gain_table
from ionmill.store import Store


def tables_of(store: Store) -> Tables:
    ratios, ions, binned = store["ratios"], store["ions"], store["binned_ratios"]
    marks = Marks(ratios, ions, store.get("densities"))
    by_ratio = {"binned_ratios": binned_table(binned), "moving_average": moving_average(binned)}
    by_ion = ion_table(ions)
    tables: Tables = {
        "ratios": ratio_results(ratios),
        "error_budget": error_budget(ratios),
        **{name: marks.on_table(table, table["ratio"]) for name, table in by_ratio.items()},
        "constancy": pd.DataFrame(**json.loads(binned.attrs["constancy"])),
        "ions": marks.on_table(by_ion, by_ion["ion"]),
        "passed_over": passed_over(store["ion_rates"]),
        "gain_steps": gain_table(store["gains"], "step_gain"),
        "pixel_gain": gain_table(store["gains"], "pixel_gain"),
        **{f"tables/{name}": table for name, table in paper_tables(ratios).items()},
    }
    if (densities := store.get("densities")) is not None:
        table = density_table(densities)
        tables["densities"] = marks.on_table(table, table["parent"].map(density_name))
    return labelled(tables, is_synthetic(ratios))


def summary_of(store: Store) -> Summary:
    series, densities = store["ion_series"], store.get("densities")
    drawn = series.ion.values.tolist()
    summary = summarise(store["ion_rates"], store["ratios"], store["ions"], densities, drawn)
    return with_provenance(summary, series, densities)
