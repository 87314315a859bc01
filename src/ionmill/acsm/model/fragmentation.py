"""Parse the entries of a fragmentation table, and compile its columns to matrices.

An entry is a sum, such as `35,-0.231*frag_HCl[36]`. Each term is one signal or one other entry,
times numbers and named time series. It is parsed, never evaluated as code.
"""

import difflib
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.model.species import MAX_MZ
from ionmill.errors import ConfigError

MAX_ENTRY_CHARACTERS = 2000
MAX_CHAIN = 100
MAX_SERIES_PRODUCTS = 16

#: Entries by column and m/z. Column names ignore case.
FragmentationTable = Mapping[str, Mapping[int, str]]
#: The names of time series that are multiplied together; empty for the constant part.
Factors = tuple[str, ...]

_FACTOR = re.compile(
    r"\s*+(?P<sign>[+-]?)\s*+(?:"
    r"(?P<number>(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d++)?)"
    r"|(?P<name>[a-z_][\w:]*+)(?:\s*+(?:\[\s*+(?P<mz>\d{1,6})\s*+\]|\(\s*+(?P<mz2>\d{1,6})\s*+\)))?"
    r")\s*+",
    re.IGNORECASE | re.ASCII,
)


class FragmentationError(ConfigError):
    """An entry cannot be parsed or resolved."""


@dataclass(frozen=True)
class Term:
    coefficient: float
    #: None for the measured signal.
    column: str | None
    mz: int
    series: Factors


def parse_entry(entry: str) -> list[Term]:
    """The terms of an entry. Raises ValueError with the cause."""
    if len(entry) > MAX_ENTRY_CHARACTERS:
        raise ValueError(f"it is longer than the limit of {MAX_ENTRY_CHARACTERS} characters")
    # Read as a sum, 0,231*x would be the signal at m/z 0 plus 231 x.
    if re.search(r"(?<![\w.])\d,\d", entry):
        raise ValueError("it seems to have a decimal comma; write 0.231, as commas separate terms")
    parts = [part for part in entry.replace("\u2212", "-").split(",") if part.strip()]
    return [_term(factors) for part in parts for factors in _products(part)]


def _products(text: str) -> Iterator[list[tuple[str, re.Match[str]]]]:
    """Each product of a comma-free sum: its factors, with the operator ahead of each."""
    position, operator, factors = 0, "*", []
    while True:
        if not (found := _FACTOR.match(text, position)):
            raise ValueError(f"a number or a name is expected at {text[position:][:20]!r}")
        factors.append((operator, found))
        position = found.end()
        operator = text[position : position + 1]
        if operator in ("*", "/"):
            position += 1
            continue
        if operator not in ("", "+", "-"):
            raise ValueError(f"a comma or * is expected at {text[position:][:20]!r}")
        yield factors
        if not operator:
            return
        operator, factors = "*", []


def _term(factors: list[tuple[str, re.Match[str]]]) -> Term:
    multiplied = [factor for operator, factor in factors if operator == "*"]
    entries = [factor for factor in multiplied if factor["mz"] or factor["mz2"]]
    # Beside an entry an integer is a number, as in 1*frag_organic[44]; else the last is the signal.
    signals = (
        entries or [factor for factor in multiplied if (factor["number"] or "").isdigit()][-1:]
    )
    if len(signals) != 1:
        raise ValueError("each term needs exactly one m/z or one other entry")
    signal = signals[0]
    coefficient, series = 1.0, []
    for operator, factor in factors:
        coefficient *= -1 if factor["sign"] == "-" else 1
        if factor is signal:
            continue
        if operator == "/" and not float(factor["number"] or 0):
            raise ValueError("it divides by zero or by something that is not a number")
        if factor["name"]:
            series.append(factor["name"].rpartition(":")[2].casefold())
        else:
            number = float(factor["number"])
            coefficient *= number if operator == "*" else 1 / number
    if not math.isfinite(coefficient):
        raise ValueError("a number is too large")
    mz = int(signal["mz"] or signal["mz2"] or signal["number"])
    if mz > MAX_MZ:
        raise ValueError(f"m/z is above the limit of {MAX_MZ}")
    return Term(coefficient, signal["name"], mz, tuple(series))


class Compiler:
    """Resolves entries to measured signals. Only entries that a column needs are parsed."""

    def __init__(
        self, table: FragmentationTable, size: int, series: Collection[str] | None = None
    ) -> None:
        """Spectra have `size` channels, from m/z 0. Signals beyond them count as zero.

        Given the names of the known time `series`, any other is an error.
        """
        self._table = {name.casefold(): entries for name, entries in table.items()}
        self._size = size
        self._series = series
        self._resolved: dict[tuple[str, int], dict[Factors, NDArray[np.float64]]] = {}

    def matrices(self, column: str) -> dict[Factors, NDArray[np.float64]]:
        """`matrix @ spectrum`, times the time series and summed, is the column's spectrum."""
        self._check_column(column, [])
        matrices: dict[Factors, NDArray[np.float64]] = defaultdict(
            lambda: np.zeros((self._size, self._size)), {(): np.zeros((self._size, self._size))}
        )
        for mz in sorted(self._table[column.casefold()]):
            if 0 <= mz < self._size:
                for factors, row in self._resolve(column, mz, []).items():
                    matrices[factors][mz] = row
                self._check_products(matrices, [(column, mz)])
        return dict(matrices)

    def _resolve(
        self, column: str, mz: int, chain: list[tuple[str, int]]
    ) -> dict[Factors, NDArray[np.float64]]:
        key = (column.casefold(), mz)
        if key in self._resolved:
            return self._resolved[key]
        is_cycle = key in [(name.casefold(), at) for name, at in chain]
        chain = [*chain, (column, mz)]
        if is_cycle:
            raise _error("an entry depends on itself", chain)
        if len(chain) > MAX_CHAIN:
            raise _error(f"entries nest deeper than the limit of {MAX_CHAIN}", chain[:5])
        self._check_column(column, chain)
        rows: dict[Factors, NDArray[np.float64]] = defaultdict(lambda: np.zeros(self._size))
        for term in self._terms(self._table[key[0]].get(mz, ""), chain):
            if term.column is None:
                parts = {(): (np.arange(self._size) == term.mz).astype(float)}
            else:
                parts = dict(self._resolve(term.column, term.mz, chain))  # type: ignore[arg-type]
            for factors, row in parts.items():
                with np.errstate(over="ignore", invalid="ignore"):
                    rows[tuple(sorted(factors + term.series))] += term.coefficient * row
            self._check_products(rows, chain)
        if not all(np.isfinite(row).all() for row in rows.values()):
            raise _error("a number is too large", chain)
        self._resolved[key] = dict(rows)
        return self._resolved[key]

    def _terms(self, entry: str, chain: list[tuple[str, int]]) -> list[Term]:
        try:
            terms = parse_entry(entry)
        except ValueError as error:
            raise _error(f"cannot read {entry[:80]!r}: {error}", chain) from None
        for name in (name for term in terms for name in term.series):
            if self._series is not None and name not in self._series:
                advice = "give it under acsm.fragmentation.time_series"
                raise _error(f"unknown time series {name!r} ({advice})", chain)
        return terms

    def _check_column(self, column: str, chain: list[tuple[str, int]]) -> None:
        if column.casefold() not in self._table:
            near = difflib.get_close_matches(column.casefold(), self._table, n=1, cutoff=0.75)
            hint = f" (did you mean {near[0]}?)" if near else ""
            raise _error(f"unknown name {column}{hint}", chain)

    @staticmethod
    def _check_products(parts: Collection[Factors], chain: list[tuple[str, int]]) -> None:
        if len(parts) > MAX_SERIES_PRODUCTS:
            limit = f"the limit of {MAX_SERIES_PRODUCTS} products of time series"
            raise _error(f"more than {limit}", chain)


def _error(cause: str, chain: list[tuple[str, int]]) -> FragmentationError:
    path = " -> ".join(f"{column}[{mz}]" for column, mz in chain)
    return FragmentationError(f"fragmentation table: {cause}{': ' if path else ''}{path}")
