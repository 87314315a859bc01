"""The station's own verdict on each run, in whichever code it is given."""

import re

import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.model import ebas_flags as ebas
from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.read.format import FlagRule
from ionmill.acsm.read.names.spelling import key_of, plain
from ionmill.acsm.read.names.vocabulary import NAMED_BY_USER
from ionmill.acsm.read.quantities.rows import Rows, Values, without_fills
from ionmill.errors import InputError
from ionmill.formats.field import Content, Field

_SUSPECTED = re.compile(r"\b\d{3}A\b")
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
#: EBAS, ACTRIS and ASCENT share these codes.
EBAS_CODES = FlagRule("EBAS's codes", ebas.is_invalid)
_ONLY_ZERO = FlagRule("anything but 0, false, valid or good is invalid (assumed)", any)
_NOT_ZERO = FlagRule("0, less or false is invalid", lambda codes: 0 in codes)


def take_station_flags(rows: Rows) -> None:
    """For a species or the whole `run`: the station's own `_flag`, and it as EBAS's `_codes`."""
    catalogue = rows.catalogue
    for subject in ("run", *SPECIES):
        quantities = ["flag", "valid"] if subject == "run" else [f"{subject}_flag"]
        fields = [field for quantity in quantities for field in catalogue.candidates(quantity)]
        chosen = [field for field in fields if catalogue.meanings[field].rank == NAMED_BY_USER]
        # Known codes tell valid from invalid. A plain flag beside them may mark both.
        for field in chosen or [field for field in fields if _known_rule(rows, field)] or fields:
            with rows.optional():
                _take_flag(rows, subject, field)
    # A name such as `quality` does not say which of its codes are the good ones.
    unknown = [] if rows.part.report.flags else rows.catalogue.unknown
    if names := [field.name for field in unknown if _LIKE_A_FLAG.search(plain(field.name))]:
        advice = "name it in acsm.columns as flag (0 is good) or valid (0 is bad)"
        rows.part.warn(f"{names[0]} may be the station's flag; to use it, {advice}")


def _known_rule(rows: Rows, field: Field) -> FlagRule | None:
    rules = rows.catalogue.vocabulary.flags
    return next((rule for name, rule in rules.items() if name in key_of(field.name)), None)


def _take_flag(rows: Rows, subject: str, given: Field) -> None:
    field, values, runs = given, rows.part.values, len(rows.timed)
    if not field.is_text and field.values.ndim == 2 and runs in field.values.shape:
        # A matrix holds several codes for each run.
        by_run = _whole(field).T if field.values.shape[1] == runs else _whole(field)
        cells = [" ".join(map(str, codes)) for codes in by_run.tolist()]
        field = Field.of(field.name, field.path, Content(np.array(cells, dtype=object)))
    if field.values.shape != rows.timed.shape:
        raise InputError(field.path, f"{field.name} does not have a value for each time")
    rows.check_fits(field)
    means_valid = rows.catalogue.meanings[given].quantity == "valid"
    packed, rule = verdicts(field, _known_rule(rows, field), means_valid=means_valid)
    is_invalid = ebas.is_invalid_each(packed := packed[rows.timed])
    codes = is_invalid.astype(float) if field.is_text else field.values[rows.timed]
    # EBAS writes 456 as 0.456, and further flags behind it.
    codes = np.where((codes > 0) & (codes < 1), np.floor(codes.clip(0, 1) * 1000 + 1e-6), codes)
    codes = np.where(np.isfinite(codes), codes, is_invalid)
    rows.store(f"{subject}_flag", np.fmax(codes, values.get(f"{subject}_flag", 0)), given)
    values[f"{subject}_codes"] = ebas.combined(packed, values.get(f"{subject}_codes", packed))
    rows.part.report.flags.append(rule.description)
    if rule is _ONLY_ZERO and is_invalid.any():
        advice = "if that is not what it means, set acsm.station_flags to false"
        rows.part.warn(f"{field.name} was read as: {rule.description}; {advice}")


def verdicts(field: Field, known: FlagRule | None, *, means_valid: bool) -> tuple[Values, FlagRule]:
    """The packed EBAS flags of each row, and the rule by which it was read."""
    if rule := _by_meanings(field):
        cells = list(map(str, _whole(field).tolist()))
        invalid = {cell: rule.is_invalid([int(cell)]) for cell in set(cells)}
    else:
        texts = field.values.tolist() if field.is_text else field.content.cells
        cells = texts or ["" if np.isnan(c) else f"{c:.15g}" for c in field.values.tolist()]
        rule = _by_legend(field) or (_NOT_ZERO if means_valid else known)
        seen = {code for cell in set(cells) for code in ebas.parse_codes(cell)} - {0}
        is_ebas = all(100 <= c <= 999 for c in seen) and (seen or any(map(_SUSPECTED.match, cells)))
        rule = rule or (EBAS_CODES if is_ebas else _ONLY_ZERO)
        invalid = {cell: _of_cell(plain(cell), rule, means_valid) for cell in set(cells)}
        # Where some rows are marked as valid, a blank says that this one is not.
        invalid[""] = means_valid and not all(invalid[cell] for cell in invalid if cell)
    own = {cell: ebas.parse_codes(cell) if rule is EBAS_CODES else [] for cell in invalid}
    packed = {cell: ebas.pack(own[cell] or [ebas.INVALIDATED] * invalid[cell]) for cell in invalid}
    return np.array([packed[cell] for cell in cells], dtype=float), rule


def _by_legend(field: Field) -> FlagRule | None:
    """The first entry shows which way round all are written."""
    stated = [str(field.attributes.get(key, "")) for key in ("long_name", "comment")]
    text = plain(" ".join([re.sub(r"^[^(\[]*", "", field.name), field.content.units, *stated]))
    legends = [found for legend in _LEGENDS if (found := list(legend.finditer(text)))]
    entries = min(legends, key=lambda found: found[0].start(), default=[])
    if good := {int(each["code"]) for each in entries if each["word"] in ("good", "valid", "ok")}:
        return FlagRule(f"only {min(good)} is valid, as stated", lambda c: not set(c) <= good)
    bad = {int(each["code"]) for each in entries}
    return FlagRule("0 is invalid, as stated", lambda c: bool(bad & set(c))) if 0 in bad else None


def _of_cell(cell: str, rule: FlagRule, means_valid: bool) -> bool:
    # Among other codes, F may be "failed" and N "not valid": only a column `valid` is plain.
    if cell in _TRUTH and (means_valid or len(cell) > 1):
        return _TRUTH[cell] != means_valid
    if _GOOD_WORDS.fullmatch(cell):
        return False
    if means_valid and re.fullmatch(r"-\d\d?", cell):
        return True
    return bool(rule.is_invalid(ebas.parse_codes(cell))) if re.match(r"[-+\d\[]", cell) else True


def _by_meanings(field: Field) -> FlagRule | None:
    """CF's `flag_meanings` say what each bit or value means."""
    attributes, is_bits = field.attributes, "flag_masks" in field.attributes
    codes = np.atleast_1d(attributes.get("flag_masks" if is_bits else "flag_values", ""))
    lists = (attributes.get(key, "") for key in ("flag_meanings", "flag_assessments"))
    meanings, assessments = (x.split() if isinstance(x, str) else np.ravel(x) for x in lists)
    if field.is_text or codes.dtype.kind not in "iuf" or len(meanings) != len(codes):
        return None
    # A bit with no assessment marks a failed test.
    if len(assessments) != len(codes):
        assessments = ["bad"] * len(codes) if is_bits else meanings
    bad = [
        int(code)
        for code, meaning, assessment in zip(codes, meanings, assessments, strict=True)
        if _BAD_MEANING.search(str(assessment)) and not _BELOW_ZERO.search(str(meaning))
    ]
    if is_bits:
        text = "bits that mean a failure are invalid, but for values below valid_min"
        return FlagRule(text, lambda codes: any(codes[0] & mask for mask in bad))
    return FlagRule("values that mean bad, invalid or missing are invalid", lambda c: c[0] in bad)


def _whole(field: Field) -> NDArray[np.int64]:
    return np.nan_to_num(without_fills(field.values), posinf=0, neginf=0).astype(np.int64)
