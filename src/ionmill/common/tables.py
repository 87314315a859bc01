"""Write tables as CSV and LaTeX. Text stays text in both."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd

from ionmill.common.checks import Check, failed_for
from ionmill.common.files import write_text

_LATEX_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "−": "$-$",
    "–": "--",
    "µ": r"\textmu{}",
    "μ": r"\textmu{}",
    "‰": r"\textperthousand{}",
    "°": r"\textdegree{}",
    "≈": r"$\approx$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "·": r"$\cdot$",
    "Δ": r"$\Delta$",
    **{letter: f"$\\{unicodedata.name(letter).split()[-1].lower()}$" for letter in "αβγδεσχτ"},
}
_SIGNED_NUMBER = re.compile(r"[+-][\d.]*(e[+-]?\d+)?( ± [\d.]+)?")
_SUPERSCRIPTS, _SUBSCRIPTS, _PLAIN = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "₀₁₂₃₄₅₆₇₈₉₊₋", "0123456789+-"
_RAISE = str.maketrans(_PLAIN, _SUPERSCRIPTS)
_LEVEL = str.maketrans(_SUPERSCRIPTS + _SUBSCRIPTS, _PLAIN * 2)


@dataclass(frozen=True)
class PaperTable:
    caption: str
    #: For CSV: each value and its error in columns of their own.
    numbers: pd.DataFrame
    #: For LaTeX.
    text: pd.DataFrame


#: By the name of the file, from the instrument's folder and without its suffix.
Tables = dict[str, pd.DataFrame | PaperTable]


def labelled(tables: Mapping[str, pd.DataFrame | PaperTable], synthetic: bool) -> Tables:
    """Tables of synthetic results say so, in a last column `origin` and in their captions."""

    def label(table: pd.DataFrame | PaperTable) -> pd.DataFrame | PaperTable:
        if isinstance(table, pd.DataFrame):
            return table.assign(origin="synthetic")
        caption = f"Synthetic data, not a measurement. {table.caption}"
        return PaperTable(caption, label(table.numbers), table.text)

    return {name: label(table) if synthetic else table for name, table in tables.items()}


def write_tables(tables: Tables, folder: Path) -> None:
    """Each as CSV, and a paper's table as LaTeX too."""
    for name, table in tables.items():
        if isinstance(table, PaperTable):
            write_latex(table.text, folder / f"{name}.tex", table.caption)
            table = table.numbers
        write_csv(table, folder / f"{name}.csv")


def write_csv(table: pd.DataFrame, path: Path, *, synthetic: bool = False) -> None:
    """Times become ISO 8601 UTC. Synthetic results gain a last column, `origin`, that says so."""
    table = table.copy()
    for name in table.columns:
        column = table[name]
        if column.dtype.kind == "M":
            column = column.dt.tz_convert("UTC") if column.dt.tz else column
            table[name] = column.dt.round("s").dt.strftime("%Y-%m-%dT%H:%M:%SZ")
        elif column.dtype.kind not in "biuf":
            table[name] = column.map(_as_text)
    table.columns = [_as_text(name) for name in table.columns]
    if synthetic:
        table["origin"] = "synthetic"
    write_text(path, table.to_csv(index=False, float_format="%.10g", lineterminator="\n"))


def rejected_table(rejected: Iterable[tuple[str, str]]) -> pd.DataFrame:
    """The `file,reason` table of every input that could not be used."""
    return pd.DataFrame(sorted(rejected), columns=["file", "reason"], dtype=str)


def checks_table(checks: Iterable[Check]) -> pd.DataFrame:
    """The table of a run's checks."""
    rows = [(each.name, each.status, each.measured, each.limit, each.advice) for each in checks]
    return pd.DataFrame(rows, columns=["check", "status", "measured", "limit", "advice"])


def with_failed_checks(
    table: pd.DataFrame, checks: Iterable[Check], quantities: str | Iterable[str]
) -> pd.DataFrame:
    """The table with a column `failed_checks`, empty where no failed check touches a row.

    `quantities` is the column that names each row's quantity, or those that every row holds.
    """
    checks = list(checks)
    if not isinstance(quantities, str):
        return table.assign(failed_checks="; ".join(failed_for(quantities, checks)))
    failed = {name: "; ".join(failed_for([name], checks)) for name in table[quantities].unique()}
    return table.assign(failed_checks=table[quantities].map(failed).astype(str))


def _as_text(cell: object) -> object:
    """A spreadsheet would run a cell that starts like a formula."""
    if not isinstance(cell, str):
        return cell
    is_formula = cell.lstrip().startswith(tuple("=+-@")) and not _SIGNED_NUMBER.fullmatch(cell)
    # Python's CSV writer leaves a lone CR unquoted, and readers would end the row there.
    return ("'" if is_formula else "") + cell.replace("\r", " ")


def write_latex(table: pd.DataFrame, path: Path, caption: str) -> None:
    """A booktabs table. Cells are plain text; Unicode super- and subscripts are typeset."""
    rows = [table.columns, *table.itertuples(index=False)]
    texts = (" & ".join(map(_latex, row)) + r" \\" for row in rows)
    # A bracket after a rule or a row's end would be taken as its argument.
    header, *body = ("{}" + row if row.startswith(("[", "*")) else row for row in texts)
    lines = [
        r"% Needs \usepackage{booktabs}",
        r"\begin{table*}",
        r"\centering\small",
        rf"\caption{{{_latex(caption)}}}",
        rf"\begin{{tabular}}{{{'l' * len(table.columns)}}}",
        *(r"\toprule", header, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}",
        r"\end{table*}",
    ]
    write_text(path, "\n".join(lines) + "\n")


def _latex(cell: object) -> str:
    if pd.isna(cell) or cell == "":
        return "--"
    text = f"{cell:.4g}" if isinstance(cell, float | np.floating) else " ".join(str(cell).split())
    text = re.sub(r"(?<![^ (])-(?=\d)", "−", text)
    text = "".join(_LATEX_ESCAPES.get(character, character) for character in text)
    for symbols, command in ((_SUPERSCRIPTS, "textsuperscript"), (_SUBSCRIPTS, "textsubscript")):
        text = re.sub(f"[{symbols}]+", rf"\\{command}{{\g<0>}}", text)
    return text.replace("⁻", "$-$").translate(_LEVEL)


def with_error(value: float, error: float | None = None) -> str:
    """`0.336 ± 0.017`: the error to two digits, and the value to the same place."""
    if not math.isfinite(value):
        return "–"
    if error is None or not math.isfinite(error) or error <= 0:
        return f"{value:.4g}"
    exponent = math.floor(math.log10(max(abs(value), error)))
    if -3 < exponent < 5:
        exponent = 0
    # Rounding may carry, as from 0.0996 to 0.10.
    places = 1 + exponent - int(f"{error:.1e}".partition("e")[2])
    rounded = (round(float(number) / 10**exponent, places) for number in (value, error))
    text = " ± ".join(f"{number:z.{max(places, 0)}f}" for number in rounded)
    return f"({text}) × 10{str(exponent).translate(_RAISE)}" if exponent else text


def as_printed(value: float, error: float) -> str:
    """`0.0207 ± 0.0002`: the digits that were published, no more and no fewer."""
    if math.isnan(value):
        return "–"
    if math.isnan(error):
        return f"{value:g}"
    numbers = [Decimal(f"{number:.10g}") for number in (value, error)]
    exponent = numbers[0].adjusted() if abs(value) < 0.01 else 0
    numbers = [number.scaleb(-exponent) for number in numbers]
    places = max(0, *(-int(number.as_tuple().exponent) for number in numbers))
    text = " ± ".join(f"{number:.{places}f}" for number in numbers)
    return f"({text}) × 10{str(exponent).translate(_RAISE)}" if exponent else text
