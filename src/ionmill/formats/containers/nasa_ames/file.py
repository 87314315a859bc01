"""From the header and records of a NASA Ames file to its fields, with each dialect's rules."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ionmill.errors import InputError
from ionmill.formats.containers.nasa_ames.header import Header, Variable, read_header
from ionmill.formats.containers.nasa_ames.records import read_records
from ionmill.formats.containers.nasa_ames.times import time_units
from ionmill.formats.field import CORRUPT, Container, Content, Contents, Field

# ICARTT's keywords for the codes of values beyond the limits of detection, and their digit.
_LIMITS = {"LLOD_FLAG": ("below the lower", "8"), "ULOD_FLAG": ("above the upper", "7")}
_QUALIFIERS = re.compile(r"(?:Statistics|Fraction|Reference component)=([^,]*)", re.IGNORECASE)


def read_nasa_ames(text: str, path: Path) -> Contents:
    """The variables, scaled, with missing values as NaN. Times get CF's units."""
    header = read_header(text, path)
    contents = Contents(header.dialect, path, [], header.remarks)
    recorded = [
        np.full(len(column.values), CORRUPT) if column.values.dtype == object else column.values
        for column in read_records(text, header, contents)
    ]
    try:
        first_time = next(iter(recorded[0][np.isfinite(recorded[0])]), np.nan)
        units, contents.warnings = time_units(header, first_time)
    except ValueError as error:
        raise InputError(path, f"its time {error}") from None
    if header.dialect is Container.ICARTT:
        recorded = _without_limit_codes(recorded, header, contents.warnings)
    for index, (variable, values) in enumerate(zip(header.variables, recorded, strict=True)):
        # The codes are those of the recorded numbers, before they are scaled.
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = np.where(values == variable.missing, np.nan, values) * variable.factor
        name = _ebas_name(variable) if header.dialect is Container.EBAS else variable.name
        content = Content(scaled, units=units.get(index, variable.units))
        contents.fields.append(Field.of(name, path, content, long_name=variable.description))
    if header.dialect is Container.EBAS:
        contents.fields = _with_own_flags(contents.fields)
    return contents


def _without_limit_codes(
    recorded: list[NDArray], header: Header, warnings: list[str]
) -> list[NDArray]:
    """The codes are -8888 and -7777, also with more digits, and those that the header gives."""
    columns = list(recorded)
    for keyword, (side, digit) in _LIMITS.items():
        customary = [-float(digit * count) for count in range(4, 10)]
        counts = []
        for index, own in enumerate(_declared_codes(header, keyword), start=1):
            if (is_code := np.isin(columns[index], customary + own)).any():
                columns[index] = np.where(is_code, np.nan, columns[index])
                counts.append(f"{is_code.sum()} of {header.variables[index].name}")
        if counts:
            text = f"values {side} limit of detection are missing, which biases their means"
            warnings.append(f"{text}: {', '.join(counts[:10])}")
    return columns


def _declared_codes(header: Header, keyword: str) -> list[list[float]]:
    """For each dependent variable. The header gives one code for all, or one for each."""
    count = len(header.variables) - 1
    line = re.search(rf"^\W*{keyword}\s*[:=](.*)", header.remarks, re.MULTILINE | re.IGNORECASE)
    entries = re.findall(r"[^\s,;\"]+", line[1]) if line else []
    codes = [[float(each)] if re.fullmatch(r"-?\d+\.?\d*", each) else [] for each in entries]
    # Some lists start with an entry for the time.
    if len(codes) in (count, count + 1) and all(map(_is_entry, entries)):
        return codes[len(codes) - count :]
    return [[code for own in codes for code in own if abs(code) >= 77]] * count


def _is_entry(word: str) -> bool:
    return bool(re.fullmatch(r"-?[\d.]+|n/?an?|none", word, re.IGNORECASE))


def _ebas_name(variable: Variable) -> str:
    """EBAS repeats a component's name for its uncertainty, its percentiles and the like."""
    words = [variable.name]
    words += [word.strip() for word in _QUALIFIERS.findall(variable.description)]
    return " ".join(word for word in words if word.casefold() != "arithmetic mean")


def _with_own_flags(fields: list[Field]) -> list[Field]:
    """An EBAS flag column holds for the variables since the last one: each gets it by its name."""
    named: list[Field] = []
    waiting: list[Field] = []
    for each in fields[2:]:
        if each.name.casefold().startswith("numflag"):
            named += waiting
            named += [Field.of(f"numflag {own.name}", own.path, each.content) for own in waiting]
            waiting = []
        else:
            waiting.append(each)
    return [*fields[:2], *named, *waiting]
