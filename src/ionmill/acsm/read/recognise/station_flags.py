"""The station's own verdict on each run, in whichever code it is given."""

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.read.recognise.species import Rows, Values, without_fills
from ionmill.acsm.read.vocabulary import VOCABULARY, plain, squashed
from ionmill.errors import InputError
from ionmill.formats.field import Content, Field

_EBAS_VALID = frozenset(VOCABULARY["ebas_flags"]["valid"])
_GOOD_WORDS = re.compile(r"|nan?|none|null|-|v\d?|valid\w*|good|ok|pass\w*|suspect|questionable")
_BAD_MEANING = re.compile(r"bad|invalid|fail|missing|not_valid|do_not_use", re.IGNORECASE)
_VERDICT = r"(?P<word>good|valid|ok|bad|invalid|not valid)"
# A legend reads "0 = good, 1 = bad" or "good = 0, bad = 1".
_LEGENDS = (
    re.compile(rf"(?P<code>\d+) ?(?:[=:-]|is|for)? ?{_VERDICT}"),
    re.compile(rf"(?<![a-z]){_VERDICT}(?: data)? ?= ?(?P<code>\d+)"),
)
_TRUTH = {"true": True, "t": True, "yes": True, "y": True}
_TRUTH |= {"false": False, "f": False, "no": False, "n": False}
_LIKE_A_FLAG = re.compile(r"flag|valid|quality|(?<![a-z])q[ac](?![a-z])")
# Noise takes a small concentration below zero. Without those runs every mean would be too high.
_BELOW_ZERO = re.compile(r"less than (?:the )?(?:valid|fail)_min", re.IGNORECASE)


def add_station_flags(rows: Rows) -> None:
    """For a species or the whole `run`: `_invalid`, and the station's code as `_flag`."""
    for subject in ("run", *SPECIES):
        for given in _flag_fields(rows, subject):
            rows.catalogue.taken.add(given)
            field = _as_column(given, len(rows.timed))
            if field.values.shape != rows.timed.shape:
                text = f"{field.name} has {field.values.size} values for {len(rows.timed)} times"
                rows.part.warnings.append(f"{text}, so it is not used")
                continue
            try:
                rows.catalogue.check_not_shared(field)
            except InputError as error:
                rows.part.warnings.append(error.reason)
                continue
            means_valid = rows.catalogue.meaning(given).quantity == "valid"
            is_invalid, rule = _verdicts(field, means_valid=means_valid)
            _store(rows, subject, field, is_invalid[rows.timed])
            rows.part.account.flags[rule] = None
            if rule.endswith("(assumed)") and is_invalid[rows.timed].any():
                advice = "if that is not what it means, set acsm.station_flags to false"
                rows.part.warnings.append(f"{field.name} was read as: {rule}; {advice}")
    if not rows.part.account.flags:
        _point_at_unused_flags(rows)


def _point_at_unused_flags(rows: Rows) -> None:
    """A name such as `quality` does not say which of its codes are the good ones."""
    names = [f.name for f in rows.catalogue.unknown if _LIKE_A_FLAG.search(plain(f.name))]
    if names:
        advice = "name it in acsm.columns as flag (0 is good) or valid (0 is bad)"
        rows.part.warnings.append(f"{names[0]} may be the station's flag; to use it, {advice}")


def _flag_fields(rows: Rows, subject: str) -> list[Field]:
    """EBAS's codes tell valid from invalid. A plain flag beside them may mark both."""
    quantities = ["flag", "valid"] if subject == "run" else [f"{subject}_flag"]
    fields = [field for quantity in quantities for field in rows.catalogue.candidates(quantity)]
    if len(fields) > 1:
        chosen = [field for field in fields if rows.catalogue.is_named_by_user(field)]
        coded = [field for field in fields if re.search("numflag|outcome", plain(field.name))]
        fields = chosen or coded or fields
    return fields


def _as_column(field: Field, runs: int) -> Field:
    """A matrix holds several codes for each run."""
    if field.is_text or field.values.ndim != 2 or runs not in field.values.shape:
        return field
    by_run = field.values.T if field.values.shape[1] == runs else field.values
    cells = [" ".join(map(str, codes)) for codes in _whole(by_run).tolist()]
    return Field.of(field.name, field.path, Content(np.array(cells, dtype=object)))


def _store(rows: Rows, subject: str, field: Field, is_invalid: NDArray[np.bool_]) -> None:
    values = rows.part.values
    codes = is_invalid.astype(float) if field.is_text else field.values[rows.timed]
    # EBAS writes 456 as 0.456, and further flags behind it.
    codes = np.where((codes > 0) & (codes < 1), np.floor(codes.clip(0, 1) * 1000 + 1e-6), codes)
    codes = np.where(np.isfinite(codes), codes, is_invalid)
    rows.store(f"{subject}_flag", np.fmax(codes, values.get(f"{subject}_flag", 0)), field)
    values[f"{subject}_invalid"] = np.fmax(is_invalid, values.get(f"{subject}_invalid", 0.0))


def _verdicts(field: Field, *, means_valid: bool) -> tuple[NDArray[np.bool_], str]:
    """Which rows are invalid, and the rule in words."""
    if not field.is_text and (by_attributes := _by_attributes(field)):
        return by_attributes
    cells = field.values.tolist() if field.is_text else field.content.cells
    cells = cells or ["" if np.isnan(code) else f"{code:.15g}" for code in field.values.tolist()]
    is_invalid, rule = _rule(field, set(cells), means_valid=means_valid)
    verdicts = {cell: _of_cell(plain(cell), is_invalid, means_valid) for cell in set(cells)}
    return np.array([verdicts[cell] for cell in cells], dtype=bool), rule


def _rule(field: Field, cells: set[str], *, means_valid: bool) -> tuple[Callable, str]:
    """A test of the codes in one cell, and its description."""
    codes = {code for cell in cells for code in _codes(cell)}
    stated = [str(field.attributes.get(key, "")) for key in ("long_name", "comment")]
    remark_in_name = re.sub(r"^[^(\[]*", "", field.name)
    description = plain(" ".join([remark_in_name, field.content.units, *stated]))
    if squashed(field.name) == "qcoutcome":
        valid = set(VOCABULARY["valid_outcomes"])
        return lambda codes: not set(codes) <= valid, "an outcome above 3 is invalid"
    good, bad = _legend(description)
    if good:
        return lambda codes: not set(codes) <= good, f"only {min(good)} is valid, as stated"
    if 0 in bad:
        return lambda codes: not bad.isdisjoint(codes), "0 is invalid, as stated"
    if means_valid:
        return lambda codes: 0 in codes, "0, less or false is invalid"
    has_three_digits = codes - {0} and all(100 <= code <= 999 for code in codes - {0})
    if "numflag" in plain(field.name) or has_three_digits:
        return _is_invalid_in_ebas, "EBAS's codes"
    return any, "anything but 0, false, valid or good is invalid (assumed)"


def _legend(description: str) -> tuple[set[int], set[int]]:
    """The good and the bad codes. The first entry shows which way round all are written."""
    entries = [found for legend in _LEGENDS if (found := list(legend.finditer(description)))]
    good: set[int] = set()
    bad: set[int] = set()
    for entry in min(entries, key=lambda found: found[0].start(), default=[]):
        (good if entry["word"] in ("good", "valid", "ok") else bad).add(int(entry["code"]))
    return good, bad


def _is_invalid_in_ebas(codes: list[int]) -> bool:
    return VOCABULARY["ebas_flags"]["overriding"] not in codes and not set(codes) <= _EBAS_VALID


def _codes(cell: str) -> list[int]:
    """0.456100 and 456:100 are both two codes. A fill value is none."""
    if fraction := re.fullmatch(r"0[.,](\d+)", cell):
        digits = fraction[1] + "00"
        return [int(digits[start : start + 3]) for start in range(0, len(digits) - 2, 3)]
    if re.fullmatch(r"-9{3,}(?:\.\d*)?|9\.9+", cell):
        return []
    return [int(code) for code in re.findall(r"(?<![\d.])\d{1,18}", cell)]


def _of_cell(cell: str, is_invalid: Callable, means_valid: bool) -> bool:
    # Among other codes, F may be "failed" and N "not valid": only a column `valid` is plain.
    if cell in _TRUTH and (means_valid or len(cell) > 1):
        return _TRUTH[cell] != means_valid
    if _GOOD_WORDS.fullmatch(cell):
        return False
    if means_valid and re.fullmatch(r"-\d\d?", cell):
        return True
    return bool(is_invalid(_codes(cell))) if re.match(r"[-+\d\[]", cell) else True


def _by_attributes(field: Field) -> tuple[NDArray[np.bool_], str] | None:
    """netCDF files say what each bit or value means, in ARM's way or in that of CF."""
    attributes = field.attributes
    codes = _whole(field.values)
    shared = {key.removeprefix("qc_"): value for key, value in attributes.get("global", {}).items()}
    for source in (attributes, shared):
        assessed = [
            m for key in source if (m := re.fullmatch(r"(bit|flag)_(\d\d?)_assessment", key))
        ]
        bad = [
            int(found[2])
            for found in assessed
            if _BAD_MEANING.search(str(source[found[0]]))
            and not _BELOW_ZERO.search(str(source.get(f"{found[1]}_{found[2]}_description")))
        ]
        if assessed and assessed[0][1] == "flag":
            return np.isin(codes, bad), "values assessed as Bad are invalid"
        if assessed:
            mask = sum(1 << (bit - 1) for bit in bad if 0 < bit < 63)
            return (
                codes & mask != 0,
                "bits assessed as Bad are invalid, but for values below valid_min",
            )
    return _by_meanings(attributes, codes)


def _by_meanings(
    attributes: dict, codes: NDArray[np.int64]
) -> tuple[NDArray[np.bool_], str] | None:
    key = next((key for key in ("flag_masks", "flag_values") if key in attributes), None)
    listed = np.atleast_1d(attributes.get(key or "", []))
    meanings = _words(attributes.get("flag_meanings", ""))
    if listed.dtype.kind not in "iuf" or not len(listed) or len(meanings) != len(listed):
        return None
    assessments = _words(attributes.get("flag_assessments", ""))
    # A bit with no assessment marks a failed test.
    if len(assessments) != len(listed):
        assessments = ["bad"] * len(listed) if key == "flag_masks" else meanings
    bad = [
        int(code)
        for code, meaning, assessment in zip(listed, meanings, assessments, strict=True)
        if _BAD_MEANING.search(assessment) and not _BELOW_ZERO.search(meaning)
    ]
    if key == "flag_masks":
        return codes & np.bitwise_or.reduce([0, *bad]) != 0, "bits that mean a failure are invalid"
    return np.isin(codes, bad), "values that mean bad, invalid or missing are invalid"


def _words(attribute: str | list[str]) -> list[str]:
    return attribute.split() if isinstance(attribute, str) else list(map(str, np.ravel(attribute)))


def _whole(values: Values) -> NDArray[np.int64]:
    return np.nan_to_num(without_fills(values), posinf=0, neginf=0).astype(np.int64)
