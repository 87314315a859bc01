"""Tables 2, 3, 4 and A1 of Dhooghe et al. 2021, with the published values, and the error budget."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.resources import load_resource
from ionmill.common.tables import PaperTable, as_printed, with_error
from ionmill.dfms.aggregate.estimators import ESTIMATORS
from ionmill.dfms.aggregate.step import ratio_table
from ionmill.dfms.check.marks import Marks
from ionmill.dfms.model.ions import GAMMA_35, signal_label
from ionmill.dfms.model.response import EXTRAPOLATED, Response, isotope_ratio

_KEYS, _NUMBERS = ["ratio", "subset", "row"], ["value", "error", "raw", "raw_error", "n"]
_SUBSETS = {
    "dhooghe2017": "Dhooghe 2017",
    "oct2014": "Oct 2014",
    "all": "all",
    "hcl_dominated": "HCl > CS₂",
}
_ERRORS = (
    "R is the ratio of areas with its random error; the value has the transmission and yield "
    "factor and the total error."
)
_CAPTIONS = {
    "table2": f"³⁷Cl/³⁵Cl, beside Table 2 of Dhooghe et al. 2021. {_ERRORS}",
    "table3": f"Cl⁺/HCl⁺, beside Table 3 of Dhooghe et al. 2021. {_ERRORS}",
    "tableA1": "CS₂²⁺/CS₂⁺ of the areas, beside Table A1 of Dhooghe et al. 2021.",
    "table4": "Cl⁺/HCl⁺ of known parents (Table 4 of Dhooghe et al. 2021), and of the coma.",
}


def published(name: str) -> pd.DataFrame:
    return pd.DataFrame(load_resource("dfms/published.yaml")[name], columns=[*_KEYS, *_NUMBERS])


def ratio_results(ratios: xr.Dataset) -> pd.DataFrame:
    """`ratios.csv`: the averages, the isotope ratio that each implies, and its failed checks."""
    table = ratio_table(ratios)
    implied = {name: isotope_ratio(name) for name in ratios.ratio.values}
    table["isotopes"] = [implied[name][0] for name in table["ratio"]]
    factor = np.array([implied[name][1] for name in table["ratio"]])
    table["isotope_ratio"] = factor * table["value"]
    table["isotope_ratio_error"] = factor * table["error"]
    budgets = json.loads(ratios.attrs["responses"])
    extrapolated = [name for name, known in budgets.items() if EXTRAPOLATED in known["errors"]]
    table["yield_is_extrapolated"] = table["ratio"].isin(extrapolated)
    return Marks(ratios).on_table(table, table["ratio"])


def paper_tables(ratios: xr.Dataset) -> dict[str, PaperTable]:
    ours, marks = ratio_table(ratios), Marks(ratios)
    tables = {}
    for name in ("table2", "table3", "tableA1"):
        table = _beside_published(ours, name)
        tables[name] = _with_marks(table, marks.on_table(table.numbers, table.numbers["ratio"]))
    table = _parents(ours)
    of_this_run = table.numbers["source"].str.startswith("this run")
    numbers = table.numbers.assign(failed_checks=np.where(of_this_run, marks.text(GAMMA_35), ""))
    return tables | {"table4": _with_marks(table, numbers)}


def error_budget(ratios: xr.Dataset) -> pd.DataFrame:
    """Each ratio's factors and relative errors in per cent. The systematic ones add linearly."""
    averages = ratio_table(ratios).query("row == 'A+B' and estimator == 'counts'")
    # The first subset is the widest that a ratio has.
    averages = averages.drop_duplicates("ratio").set_index("ratio")
    responses, rows = json.loads(ratios.attrs["responses"]), []
    for name in ratios.ratio.values[:-1]:
        steps = averages["gain_step_relative_error"].get(name, 0.0)
        errors = {"table of step gains": steps} if steps > 0 else {}
        if name in responses:
            known = Response(**responses[name])
            factors = {
                "transmission": known.transmission,
                "yield": known.yield_ratio,
                "product": known.factor,
            }
            rows += [(name, "factor", item, value) for item, value in factors.items()]
            sums = {
                "sum for one pair, without degradation": known.single_error,
                "sum for a long average": known.average_error + sum(errors.values()),
            }
            errors = known.average_errors | errors | sums
        rows += [(name, "error_percent", item, round(100 * v, 4)) for item, v in errors.items()]
        if (error := averages["learned_relative_error"].get(name, 0.0)) > 0:
            item = "learned calibration and background, within the random error"
            rows.append((name, "random_error_percent", item, round(100 * error, 4)))
    return pd.DataFrame(rows, columns=["ratio", "kind", "item", "value"])


def passed_over(rates: xr.Dataset) -> pd.DataFrame:
    """The number of the archive's files that gave no rates, by reason."""
    counts = json.loads(rates.attrs.get("passed_over", "{}"))
    return pd.DataFrame(list(counts.items()), columns=["reason", "files"])


def _with_marks(table: PaperTable, numbers: pd.DataFrame) -> PaperTable:
    """`numbers` has the column `failed_checks`. In print, such a row gets an asterisk."""
    failed = numbers["failed_checks"]
    if not (failed != "").any():
        return PaperTable(table.caption, numbers, table.text)
    names = dict.fromkeys(name for cell in failed if cell for name in cell.split("; "))
    text = table.text.copy()
    text.iloc[:, 0] += np.where(failed != "", " *", "")
    caption = f"{table.caption} * This run's values failed a check: {', '.join(names)}."
    return PaperTable(caption, numbers, text)


def _beside_published(ours: pd.DataFrame, name: str) -> PaperTable:
    table = published(name).rename(
        columns=lambda column: column if column in _KEYS else f"published_{column}"
    )
    for estimator in ESTIMATORS:
        chosen = ours[ours["estimator"] == estimator].set_index(_KEYS)[_NUMBERS]
        table = table.join(chosen.add_prefix(f"{estimator}_"), on=_KEYS)
    table = table.astype({f"{source}_n": "Int64" for source in ("published", *ESTIMATORS)})
    printed = pd.DataFrame(
        {
            "Ratio": table["ratio"].map(signal_label),
            "Data": table["subset"].map(_SUBSETS),
            "LEDA": table["row"],
        }
    )
    # What fits across a page. The CSV file has every number.
    shown = [("R", "published"), ("R", "wla")]
    shown += (
        [("R", "counts")]
        if name == "tableA1"
        else [("Value", source) for source in ("published", *ESTIMATORS)]
    )
    for quantity, source in shown:
        columns = ("raw", "raw_error") if quantity == "R" else ("value", "error")
        spell = as_printed if source == "published" else with_error
        cells = table[[f"{source}_{column}" for column in columns]].to_numpy(float)
        printed[f"{quantity}, {source}"] = [spell(*cell) for cell in cells]
    printed["n, wla"] = table["wla_n"].astype("string")
    return PaperTable(_CAPTIONS[name], table, printed)


def _parents(ours: pd.DataFrame) -> PaperTable:
    table = pd.DataFrame(load_resource("dfms/references.yaml")["parents"])
    table.insert(3, "cl_to_hcl", table["cl"] / table["hcl"].where(table["hcl"] > 0))
    theirs = published("table3").assign(estimator="Dhooghe et al. 2021")
    both = pd.concat([theirs, ours.assign(estimator="this run, " + ours["estimator"])])
    coma = both[(both["ratio"] == GAMMA_35) & (both["subset"] == "all") & (both["row"] == "A+B")]
    measured = pd.DataFrame(
        {
            "parent": "coma",
            "cl_to_hcl": coma["value"],
            "error": coma["error"],
            "source": coma["estimator"],
        }
    )
    measured["sigma_above_parents"] = (coma["value"] - table["cl_to_hcl"].max()) / coma["error"]
    table = pd.concat([table, measured], ignore_index=True)
    table = table[["parent", "cl", "hcl", "cl_to_hcl", "error", "sigma_above_parents", "source"]]

    def fixed(column: str, digits: int = 3) -> list[str]:
        return [f"{value:.{digits}f}" if np.isfinite(value) else "" for value in table[column]]

    printed = {
        "Parent": table["parent"].str.replace("4", "₄"),
        "Cl⁺": fixed("cl"),
        "HCl⁺": fixed("hcl"),
        "Cl⁺/HCl⁺": [
            " ± ".join(filter(None, cell))
            for cell in zip(fixed("cl_to_hcl"), fixed("error"), strict=True)
        ],
        "σ above the molecules": fixed("sigma_above_parents", 1),
        "Source": table["source"],
    }
    return PaperTable(_CAPTIONS["table4"], table, pd.DataFrame(printed))
