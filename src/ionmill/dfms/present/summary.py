"""The DFMS headline numbers."""

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.resources import load_resource
from ionmill.common.summary import Headline, Summary
from ionmill.common.tables import as_printed, with_error
from ionmill.dfms.model.ions import COMA, CS2, GAMMA_35, PAPER_RATIOS, signal_label
from ionmill.dfms.model.response import delta_37cl
from ionmill.dfms.present.tables import published
from ionmill.flags import count_flags

_ESTIMATORS = {
    "counts": "ratio of summed counts",
    "wla": "the paper's estimator, biased at low counts",
}


def summarise(rates: xr.Dataset, ratios: xr.Dataset) -> Summary:
    whole = ratios.sel(subset="all", row="A+B")
    headlines = [_ratio(whole, COMA, "table2", estimator) for estimator in _ESTIMATORS]
    coma = whole.sel(ratio=COMA, estimator="counts")
    delta = with_error(*delta_37cl(float(coma.value), float(coma.value_error)))
    theirs = "{} ± {} ‰".format(*load_resource("dfms/published.yaml")["delta_37cl"])
    headlines.append(
        Headline(
            name="δ³⁷Cl (counts)",
            value=f"{delta} ‰" if coma.n else delta,
            published=theirs,
            remark="against ocean chloride",
        )
    )
    headlines += [_ratio(whole, GAMMA_35, "table3", estimator) for estimator in _ESTIMATORS]
    headlines.append(_ratio(whole, CS2, "tableA1", "counts"))
    further = [name for name in ratios.ratio.values if name not in PAPER_RATIOS]
    headlines += [_ratio(whole, name, None, "counts") for name in further]
    return Summary(
        title="Rosetta DFMS: chlorine in the coma of comet 67P",
        reference="Dhooghe et al. 2021",
        headlines=headlines,
        record_name="LEDA rows of spectra",
        records=rates.qc.size,
        records_kept=int((rates.qc == 0).sum()),
        flag_counts=count_flags(rates.qc),
        tables={
            "tables/table2.csv": "Table 2: ³⁷Cl/³⁵Cl",
            "tables/table3.csv": "Table 3: Cl⁺/HCl⁺",
            "tables/table4.csv": "Table 4: Cl⁺/HCl⁺ of the known parents",
            "tables/tableA1.csv": "Table A1: CS₂²⁺/CS₂⁺",
            "error_budget.csv": "Factors and systematic errors",
        },
    )


def _ratio(whole: xr.Dataset, name: str, table: str | None, estimator: str) -> Headline:
    ours = whole.sel(ratio=name, estimator=estimator)
    value, remark = with_error(float(ours.value), float(ours.value_error)), _ESTIMATORS[estimator]
    if not ours.n:
        remark = "no unflagged pairs of spectra in which it is detected"
    elif np.isnan(ours.value):
        value, remark = (
            with_error(float(ours.raw), float(ours.raw_random_error)),
            "areas only, with the random error",
        )
    theirs = ""
    if table:
        row = published(table).set_index(["ratio", "subset", "row"]).loc[name, "all", "A+B"]
        columns = ["raw", "raw_error"] if pd.isna(row["value"]) else ["value", "error"]
        theirs = as_printed(*row[columns])
    return Headline(
        name=f"{signal_label(name)} ({estimator})", value=value, published=theirs, remark=remark
    )
