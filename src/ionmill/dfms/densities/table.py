"""The user's table `dfms.sensitivities`: a row for each parent and ion."""

import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd

from ionmill.dfms.densities.equations import sensitivity
from ionmill.dfms.model.ions import parse_ion
from ionmill.errors import ConfigError, InputError
from ionmill.formats.delimited import Table, read_table

MAX_PARENTS, MAX_ROWS = 60, 1000
_OPTIONAL = (
    *("fraction_error", "sensitivity", "sensitivity_error", "yield"),
    *("cross_section", "cross_section_error", "transmission"),
)
# Rounded fractions may add up to a little over 1.
_LARGEST_SUM = 1.02


def read_sensitivities(path: Path) -> pd.DataFrame:
    """Each row's parent, ion, fraction, sensitivity, their errors, and the ion's yield.

    An error that is not given is NaN. `origin` is kept: it may say that the numbers are invented.
    """
    table = read_table(path, ["parent", "ion", "fraction"], limit=2**22)
    if not 0 < len(table) <= MAX_ROWS:
        raise InputError(path, f"has {len(table)} rows; it needs 1 to the limit of {MAX_ROWS}")
    rows = pd.DataFrame({"parent": _parents(table), "ion": _ions(table)})
    rows["fraction"] = table.numbers("fraction")
    for name in _OPTIONAL:
        rows[name] = table.numbers(name, allow_missing=True) if name in table else np.nan
    rows["origin"] = table.text("origin") if "origin" in table else ""
    _check_rows(table, rows)

    rows["yield"] = _one_value(table, rows, "yield", per="ion")
    for name in ("sensitivity", "sensitivity_error", "cross_section", "cross_section_error"):
        rows[name] = _one_value(table, rows, name, per="parent")
    for parent, own in rows[rows["sensitivity"].isna()].groupby("parent"):
        factors = own[["transmission", "yield", "fraction"]].to_numpy().T
        value = sensitivity(own["cross_section"].iloc[0], *factors)
        if not value > 0:
            needs = "a sensitivity, or else a cross_section and each ion's transmission and yield"
            raise table.error(own.index[0], f"{parent!r:.40} needs {needs}")
        error = value * own["cross_section_error"] / own["cross_section"]
        rows.loc[own.index, "sensitivity"] = value
        rows.loc[own.index, "sensitivity_error"] = own["sensitivity_error"].fillna(error)
    return rows


def _parents(table: Table) -> list[str]:
    """Each parent under the first of its spellings, as `co2` or `CO₂` must not become a second."""
    spelling: dict[str, str] = {}
    names = [unicodedata.normalize("NFC", name) for name in table.text("parent")]
    keys = [unicodedata.normalize("NFKC", name).casefold().strip(". ") for name in names]
    return [spelling.setdefault(key, name) for key, name in zip(keys, names, strict=True)]


def _ions(table: Table) -> list[str]:
    """Each ion under the first of its spellings."""
    spelling: dict[object, str] = {}
    names = []
    for row, text in enumerate(table.text("ion")):
        try:
            ion = parse_ion(text)
        except ConfigError as error:
            raise table.error(row, str(error).removeprefix("dfms: ")) from None
        names.append(spelling.setdefault(ion, ion.name))
    return names


def _check_rows(table: Table, rows: pd.DataFrame) -> None:
    total = rows.groupby("parent")["fraction"].cumsum()
    faults = {
        "the parent is missing; name it in every row": rows["parent"] == "",
        f"over the limit of {MAX_PARENTS} parents": pd.factorize(rows["parent"])[0] >= MAX_PARENTS,
        "this parent and ion have a row already": rows.duplicated(["parent", "ion"]),
        "the parent's fractions add up to over 1; they are shares of all its ions, not per cent, "
        "and not relative to the main ion": total > _LARGEST_SUM,
    }
    for name in ("fraction", *_OPTIONAL):
        if name.endswith("_error"):
            faults[f"{name} must be finite, and not negative"] = rows[name] < 0
        else:
            faults[f"{name} must be above 0"] = rows[name] <= 0
        faults[f"{name} is infinite"] = np.isinf(rows[name])
    for reason, wrong in faults.items():
        if np.any(wrong):
            raise table.error(int(np.argmax(wrong)), reason)


def _one_value(table: Table, rows: pd.DataFrame, name: str, per: str) -> pd.Series:
    """A value that may stand in any or all rows of a parent or an ion."""
    first = rows.groupby(per)[name].transform("first")
    if (differs := rows[name].notna() & (rows[name] != first)).any():
        raise table.error(int(differs.argmax()), f"a second, different {name} for the same {per}")
    return first
