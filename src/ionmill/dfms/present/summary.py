"""The DFMS headline numbers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.resources import load_resource
from ionmill.common.summary import Headline, Series, Summary
from ionmill.common.tables import as_printed, with_error
from ionmill.dfms.check.marks import Marks, density_name
from ionmill.dfms.flag.by_mass import label_of
from ionmill.dfms.model.ions import COMA, CS2, GAMMA_35, PAPER_RATIOS, PAPER_SIGNALS
from ionmill.dfms.model.response import delta_37cl
from ionmill.dfms.present.tables import published, ratio_results
from ionmill.dfms.settings import SUBSETS
from ionmill.flags import count_flags

_ESTIMATORS = {
    "counts": "ratio of summed counts",
    "wla": "the paper's estimator, biased at low counts",
}
_TABLES = {
    "tables/table2.csv": "Table 2: ³⁷Cl/³⁵Cl",
    "tables/table3.csv": "Table 3: Cl⁺/HCl⁺",
    "tables/table4.csv": "Table 4: Cl⁺/HCl⁺ of the known parents",
    "tables/tableA1.csv": "Table A1: CS₂²⁺/CS₂⁺",
    "error_budget.csv": "Factors and systematic errors",
    "constancy.csv": "Is each isotope ratio constant?",
    "ions.csv": "Every fitted ion, and its mean rate in ions per second",
    "passed_over.csv": "Files that gave no result, by reason",
}


def summarise(
    rates: xr.Dataset,
    ratios: xr.Dataset,
    ions: xr.Dataset,
    densities: xr.Dataset | None = None,
    drawn: Sequence[str] = (),
) -> Summary:
    """`drawn` names the ions of `ion_series.nc`."""
    further = [name for name in ratios.ratio.values if name not in PAPER_RATIOS]
    table = ratio_results(ratios).query("row == 'A+B'").set_index(["ratio", "estimator"])
    results = table[table["subset"] == "all"]
    marks = Marks(ratios, ions, densities)
    shown = [
        (COMA, "counts", "table2"),
        (GAMMA_35, "counts", "table3"),
        *((name, "counts", None) for name in further),
        (COMA, "wla", "table2"),
        (GAMMA_35, "wla", "table3"),
        (CS2, "counts", "tableA1"),
    ]
    headlines = [_ratio(results, *each, marks.rests_on(each[0])) for each in shown]
    headlines.insert(2 + len(further), _delta(ratios, marks.rests_on(COMA)))
    for period in (name for name in ratios.subset.values if name not in SUBSETS):
        headlines += _of_period(table, str(period), [COMA, GAMMA_35, *further], marks)
    if densities is not None:
        headlines += _densities(densities, marks)
    if not ratios.n.sel(ratio=list(PAPER_RATIOS)).any():
        # An archive of other masses: what it does give goes first.
        headlines.sort(key=lambda headline: headline.value == with_error(np.nan))
    paper_ions = [name for name in PAPER_SIGNALS if name in rates.ion]
    return Summary(
        title="Rosetta DFMS: chlorine in the coma of comet 67P",
        reference="Dhooghe et al. 2021",
        headlines=headlines,
        key_figure="figure3" if paper_ions else "pooled",
        series=_series(paper_ions, [name for name in drawn if name not in paper_ions]),
        record_name="LEDA rows of spectra",
        records=rates.qc.size,
        records_kept=int((rates.qc == 0).sum()),
        flag_counts=count_flags(rates.qc),
        tables=_TABLES,
    )


def _series(paper_ions: list[str], others: list[str]) -> list[Series]:
    plots = [("Chlorine and CS₂", paper_ions, "A"), ("Chlorine and CS₂", paper_ions, "B")]
    return [
        Series(
            title=f"{title}, LEDA row {row}",
            product="ion_series.nc",
            y={"": "rate"},
            select={"row": row, "ion": names},
            logarithmic=True,
        )
        for title, names, row in [*plots, ("Other ions", others, "A")]
        if names
    ]


def _ratio(
    results: pd.DataFrame, name: str, estimator: str, table: str | None, rests_on: list[str]
) -> Headline:
    headline = Headline(
        name=f"{label_of(name)} ({estimator})",
        value=with_error(np.nan),
        remark="no unflagged pairs of spectra in which it is detected",
        rests_on=rests_on,
    )
    if table:
        row = published(table).set_index(["ratio", "subset", "row"]).loc[name, "all", "A+B"]
        columns = ["raw", "raw_error"] if pd.isna(row["value"]) else ["value", "error"]
        headline.published = as_printed(*row[columns])
    if (name, estimator) not in results.index:
        return headline
    ours = results.loc[name, estimator]
    if np.isnan(ours["value"]):
        headline.value = with_error(ours["raw"], ours["raw_error"])
        headline.remark = "areas only, with the random error"
        if (steps := ours["gain_step_relative_error"]) > 0:
            headline.remark += f"; the step gains add {steps:.1%}"
        return headline
    headline.value = with_error(ours["value"], ours["error"])
    headline.remark = _ESTIMATORS[estimator]
    if name not in PAPER_RATIOS and ours["isotopes"]:
        isotopic = with_error(ours["isotope_ratio"], ours["isotope_ratio_error"])
        headline.remark = f"{ours['isotopes']} = {isotopic}"
    if ours["yield_is_extrapolated"]:
        headline.remark += "; the yield formula is outside the paper's range"
    return headline


def _of_period(table: pd.DataFrame, period: str, names: list[str], marks: Marks) -> list[Headline]:
    results, headlines = table[table["subset"] == period], []
    for name in (name for name in names if (name, "counts") in results.index):
        headline = _ratio(results, name, "counts", None, marks.rests_on(name))
        headline.name = f"{label_of(name)} (counts), {period}"
        headlines.append(headline)
    return headlines


def _delta(ratios: xr.Dataset, rests_on: list[str]) -> Headline:
    coma = ratios.sel(ratio=COMA, subset="all", row="A+B", estimator="counts")
    delta = with_error(*delta_37cl(float(coma.value), float(coma.value_error)))
    return Headline(
        name="δ³⁷Cl (counts)",
        value=f"{delta} ‰" if coma.n else delta,
        published="{} ± {} ‰".format(*load_resource("dfms/published.yaml")["delta_37cl"]),
        remark="against ocean chloride",
        rests_on=rests_on,
    )


def _densities(densities: xr.Dataset, marks: Marks) -> list[Headline]:
    headlines = []
    for index, parent in enumerate(densities.parent.values):
        own = densities.isel(record=densities.parent_index.values == index)
        if n := own.sizes["record"]:
            random = np.linalg.norm(own.density_random_error) / n
            error = np.hypot(random, float(own.density_systematic_error.mean()))
            value = with_error(float(own.density.mean()), error)
            headlines.append(
                Headline(
                    name=f"Density of {parent}",
                    value=f"{value} cm⁻³",
                    remark=f"mean of {n} spectra",
                    rests_on=marks.rests_on(density_name(parent)),
                )
            )
    return headlines
