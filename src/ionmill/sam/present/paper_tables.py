"""Tables 1 to 3 of Franz et al. 2015, with our values beside the published ones."""

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.checks import checks_of, failed_for
from ionmill.common.tables import PaperTable, as_printed, with_error
from ionmill.sam.constants import (
    CONSTANTS,
    area_scale_of,
    constants_of,
    on_area_scale,
    paper_constants,
    published,
)
from ionmill.sam.model.names import GASES, LABELS, MODES
from ionmill.sam.present.tables import is_tuned_to_level2, with_doubts

_PAPER = "Franz et al. 2015"
_TABLE1 = {"a": "a (s)", "b": "b", "c": "c"}
_TABLE2 = {
    **{"f_co2": "F, CO₂ (m/z 22)", "f_n2": "F, N₂ (m/z 14)", "f_o2": "F, O₂ (m/z 32)"},
    **{"f_co": "F, CO (m/z 12)", "m22_m12": "m22/m12 of CO₂", "m44_m22": "m44/m22 of CO₂"},
}


def paper_tables(results: xr.Dataset, calibration: xr.Dataset) -> dict[str, PaperTable]:
    """The tables by name. A value that the run does not give is empty."""
    return {
        "table1": _constants("Corrections of m/z 22 and 32", _TABLE1, results, calibration),
        "table2": _constants("Calibration constants", _TABLE2, results, calibration),
        "table3": _table3(results),
    }


def _constants(
    title: str, labels: dict[str, str], results: xr.Dataset, calibration: xr.Dataset
) -> PaperTable:
    leading = results if "constants" in results else calibration
    interpretation, paper = paper_constants(leading)
    sets = {"published": paper}
    for name, product in (("used", results), ("derived", calibration)):
        if "constants" in product:
            sets[name] = on_area_scale(constants_of(product, name, ""), area_scale_of(leading))
    rows = []
    for mode in reversed(range(len(MODES))):
        for key in labels:
            at = mode, CONSTANTS.index(key)
            row: dict[str, object] = {"scan_mode": MODES[mode], "constant": key}
            for name, one in sets.items():
                if name != "derived" or calibration.derived.values[at]:
                    row |= {name: one.values[at], f"{name}_error": one.errors[at]}
            rows.append(row)
    headings = {"published": _PAPER, "used": "Used here", "derived": "Derived here"}
    columns = [column for name in headings for column in (name, f"{name}_error")]
    numbers = pd.DataFrame(rows).reindex(columns=["scan_mode", "constant", *columns])
    text = pd.DataFrame({"Scan mode": numbers.scan_mode, "Constant": numbers.constant.map(labels)})
    for name in sets:
        text[headings[name]] = _with_errors(numbers, name)
    caption = f"{title} of the SAM quadrupole, for peak areas (fractional) and rates (unit scans)."
    if "a" in labels:
        scale = area_scale_of(leading)
        caption += f" By the {interpretation} interpretation, a peak's area is"
        caption += f" {scale:g} × the sum of its rates."
    return PaperTable(caption, numbers, text)


def _table3(results: xr.Dataset) -> PaperTable:
    quantities = [*GASES, "40Ar/14N"]
    numbers = pd.DataFrame({"quantity": quantities})
    for source in ("mahaffy2013", "franz2015"):
        pairs = [published(source).get(name, [np.nan, np.nan]) for name in quantities]
        numbers[[source, f"{source}_error"]] = pairs
    for mode in reversed(MODES):
        for suffix in ("", "_error", "_random_error", "_systematic_error"):
            numbers[mode + suffix] = np.nan
            if "vmr" in results:
                mean = results.sel(scan_mode=mode, ratio_name="40Ar/14N")
                numbers[mode + suffix] = np.r_[
                    mean[f"mean_vmr{suffix}"], mean[f"mean_ratio{suffix}"]
                ]
    for suffix in ("", "_error"):
        values = results.get(f"paper_mean_vmr{suffix}", np.full(len(GASES), np.nan))
        numbers[f"paper_convention{suffix}"] = np.r_[values, np.nan]
    headings = {
        "mahaffy2013": "Mahaffy et al. 2013",
        "franz2015": _PAPER,
        **{mode: f"{mode.capitalize()} scans" for mode in reversed(MODES)},
        "paper_convention": "Paper's convention",
    }
    # With the powers of ten in the first column, the table fits a page.
    species = LABELS | {"O2": "O₂ (10⁻³)", "CO": "CO (10⁻⁴)"}
    scale = numbers.quantity.map({"O2": 1e3, "CO": 1e4}).fillna(1)
    text = pd.DataFrame({"Species": numbers.quantity.map(species)})
    for name, heading in headings.items():
        text[heading] = _with_errors(numbers, name, scale)
    limit = published("mahaffy2013")["CO_upper_limit"]
    text.loc[quantities.index("CO"), headings["mahaffy2013"]] = f"< {1e4 * limit:g}"
    numbers["mahaffy2013_upper_limit"] = np.where(numbers.quantity == "CO", limit, np.nan)
    ours = "No experiment was reprocessed."
    if "vmr" in results:
        ours = (
            f"Ours are means over {sols_of_mean(results)}, in which the error of the constants "
            "does not average down. The paper's convention takes experiments, scan modes and gases "
            "as independent."
        )
    if is_tuned_to_level2(results):
        ours += " Our constants were fitted to level 2, so agreement with it is not a test."
    if failed := failed_for(quantities, checks_of(results)):
        ours += f" Failed checks: {'; '.join(failed)}."
    numbers = with_doubts(numbers, checks_of(results), "quantity")
    caption = f"Volume mixing ratios. The published ones are for sols 45 and 77. {ours}"
    return PaperTable(f"{caption} The published error of CO is as printed.", numbers, text)


def sols_of_mean(results: xr.Dataset) -> str:
    sols = sorted(results.sol.values[results.in_mean.values == 1].tolist())
    if len(sols) > 5:
        return f"{len(sols)} experiments of sols {sols[0]} to {sols[-1]}"
    return f"sol{'s' * (len(sols) > 1)} {', '.join(map(str, sols))}"


def _with_errors(numbers: pd.DataFrame, name: str, scale: pd.Series | int = 1) -> list[str]:
    values, errors = scale * numbers[name], scale * numbers[f"{name}_error"]
    is_published = name in ("published", "mahaffy2013", "franz2015") or (
        name == "used" and values.equals(numbers.published)
    )
    return list(map(as_printed if is_published else with_error, values, errors))
