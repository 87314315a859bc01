"""The reference pages of products and checks, from what real runs of the code have written."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ionmill.common.layout import INSTRUMENTS
from ionmill.common.resources import captions
from ionmill.runs import open_run

_MARK = "<!-- Generated from the tutorials' runs by `make pictures`. -->"


def runs_in(folder: Path) -> list[Path]:
    return sorted(report.parent for report in folder.glob("*/results/report.html"))


def products_page(runs: list[Path]) -> str:
    lines = ["# Every product", "", _MARK, ""]
    lines += ["A run writes those that its input allows. [Products and flags](../products.md)"]
    lines += ["explains what they have in common."]
    for name in INSTRUMENTS:
        products: dict[str, list] = {}
        columns: dict[str, dict] = {}
        for results in _results(name, runs):
            for key, product in results.products.items():
                products.setdefault(key, []).append(product)
            for key, table in results.tables.items():
                # A matrix has a column for each m/z.
                named = (re.sub(r"^[\d.]+$", "m/z …", str(column)) for column in table)
                columns.setdefault(key, {}).update(dict.fromkeys(named))
        lines += ["", f"## {name.upper()}"]
        for key, versions in sorted(products.items()):
            lines += _product(key, versions)
        tables = [(f"`{key}.csv`", ", ".join(names)) for key, names in sorted(columns.items())]
        lines += ["", f"### {name.upper()} tables", *_table(["File", "Columns"], tables)]
        figures = [(f"`{key}`", caption) for key, caption in captions(name).items()]
        lines += ["", f"### {name.upper()} figures", *_table(["Name", "Caption"], figures)]
    return "\n".join(lines) + "\n"


def checks_page(runs: list[Path]) -> str:
    lines = ["# Checks", "", _MARK, ""]
    lines += ["These are the checks of the tutorials' runs, with their limits. The guides for"]
    lines += ["[DFMS](../first-dfms-archive.md), [SAM](../sam-checks.md) and"]
    lines += [
        "[ACSM](../first-acsm-files.md) say what to do when one fails. They also have the few"
    ]
    lines += ["that only other input calls for, such as `level 3 offset`."]
    for name in INSTRUMENTS:
        checks = pd.concat(results.checks for results in _results(name, runs))
        rows = []
        for check, found in checks.groupby("check", sort=True):
            ran = found[found.status != "not_run"]
            rows.append((f"`{check}`", ran.limit.iloc[0] if len(ran) else found.advice.iloc[0]))
        lines += ["", f"## {name.upper()}", *_table(["Check", "Limit, or what it needs"], rows)]
    return "\n".join(lines) + "\n"


def _results(name: str, runs: list[Path]) -> list:
    return [getattr(run, name) for run in map(open_run, runs) if name in run.instruments]


def _product(name: str, versions: list) -> Iterator[str]:
    variables = {key: each for product in versions for key, each in product.variables.items()}
    title = re.sub(r"(?i)synthetic[^:]*: ", "", versions[0].attrs["title"])
    yield from ["", f"### `{name}.nc`", "", f"{title}."]
    rows = [
        (f"`{key}`", ", ".join(each.dims), each.attrs.get("units", ""), _meaning(each.attrs))
        for key, each in variables.items()
    ]
    yield from _table(["Variable", "Dimensions", "Units", "Meaning"], rows)


def _meaning(attributes: dict) -> str:
    codes = attributes.get("flag_masks", attributes.get("flag_values"))
    text = attributes.get("long_name", "")
    if codes is None:
        return text
    names = attributes["flag_meanings"].split()
    pairs = zip(np.atleast_1d(codes), names, strict=True)
    return f"{text}: " + ", ".join(f"{code} `{name}`" for code, name in pairs)


def _table(header: list[str], rows: Iterable[Iterable[str]]) -> Iterator[str]:
    yield ""
    for cells in (header, ["---"] * len(header), *rows):
        plain = (" ".join(str(cell).split()).replace("|", r"\|") for cell in cells)
        yield f"| {' | '.join(plain)} |".replace("<", "&lt;").replace("][", r"]\[")
