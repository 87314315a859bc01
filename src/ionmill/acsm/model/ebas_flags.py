"""EBAS's flags. Those of one value are packed into one number: 456640 is 456 and 640."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from ionmill.common.resources import load_resource

#: For each flag, the values that carry it.
Raised = dict[int, NDArray[np.bool_]]

_FLAGS = load_resource("acsm/ebas_flags.yaml")
VALID, INVALID, NO_VALUE = (frozenset(_FLAGS[kind]) for kind in ("valid", "invalid", "missing"))
KNOWN = VALID | INVALID | NO_VALUE
CHECKED, IRREGULAR_BUT_CHECKED = 100, 111
INVALIDATED, EXTREME_VALUE, HUMID, SAMPLING_ANOMALY = 456, 459, 640, 659
CALIBRATION, ZERO_CHECK = 683, 684
MISSING_FOR_CALIBRATION, MISSING = 980, 999
#: The flags of a calibration or a zero check, which only level 0 may have.
ONLY_IN_LEVEL_0 = frozenset(range(682, 691))
COVERAGE, BOUNDARIES = _FLAGS["coverage"], _FLAGS["boundaries"]
# A double holds five codes exactly.
_MOST_CODES = 5


def parse_codes(cell: str) -> list[int]:
    """0.456100 and 456:100 are both two codes. A fill value is none.

    ASCENT, which joins codes with a colon, lets 111 override, and marks with an A those that are
    only suspected.
    """
    if fraction := re.fullmatch(r"0[.,](\d+)", cell):
        digits = fraction[1] + "00"
        return [int(digits[start : start + 3]) for start in range(0, len(digits) - 2, 3)]
    if re.fullmatch(r"-9{3,}(?:\.\d*)?|9\.9+", cell):
        return []
    found = re.findall(r"(?<![\d.])(\d{1,18})([aA]\b)?", cell)
    codes = [int(code) for code, is_suspected in found if not (is_suspected and len(code) == 3)]
    overrides = ":" in cell and IRREGULAR_BUT_CHECKED in codes
    return [code for code in codes if code in VALID or not overrides]


def is_invalid(codes: Iterable[int]) -> bool:
    """An unknown code counts as invalid."""
    codes = set(codes)
    return CHECKED not in codes and not codes <= VALID


def pack(codes: Iterable[int]) -> int:
    """The invalid ones come first. They are dropped where 100 overrides them."""
    kept = {code if code in KNOWN else INVALIDATED for code in codes} - {0}
    if CHECKED in kept:
        kept &= VALID
    ordered = sorted(kept, key=lambda code: (code in VALID, -code))[:_MOST_CODES]
    return int("".join(map(str, ordered)) or 0)


def unpack(packed: int) -> list[int]:
    return [int(code) for code in re.findall(r"\d{3}", str(int(packed)))]


def combined(one: NDArray, other: NDArray) -> NDArray[np.float64]:
    """The packed flags of two sources together. Neither overrides the other; NaN is no flag."""
    pairs, places = np.unique(np.nan_to_num([one, other]), axis=1, return_inverse=True)
    every = [[*unpack(first), *unpack(second)] for first, second in pairs.T]
    checked = [codes if set(codes) <= VALID else set(codes) - {CHECKED} for codes in every]
    return np.array([pack(codes) for codes in checked], dtype=float)[places.ravel()]


def is_invalid_each(packed: NDArray) -> NDArray[np.bool_]:
    return np.isin(packed, [each for each in np.unique(packed) if is_invalid(unpack(each))])


def has_any(packed: NDArray, codes: Iterable[int]) -> NDArray[np.bool_]:
    return np.isin(packed, [each for each in np.unique(packed) if set(unpack(each)) & set(codes)])


def pack_each(raised: Mapping[int, NDArray[np.bool_]], size: int) -> NDArray[np.int64]:
    """The packed flags of each of `size` values."""
    packed = np.zeros(size, dtype=np.int64)
    for code, where in raised.items():
        before, places = np.unique(packed[where], return_inverse=True)
        after = [pack([*unpack(each), code]) for each in before]
        packed[where] = np.array(after, dtype=np.int64)[places]
    return packed


def unpack_each(packed: NDArray) -> Raised:
    raised: Raised = {}
    for each in np.unique(packed):
        for code in unpack(each):
            raised[code] = raised.get(code, np.False_) | (packed == each)
    return raised


def commonest_valid(packed: NDArray, groups: NDArray[np.int_], size: int) -> NDArray[np.int64]:
    """The commonest valid flag but 0 in each of `size` groups. Of equals, the higher."""
    commonest, most = np.zeros(size, dtype=np.int64), np.ones(size)
    for code, where in sorted(unpack_each(packed).items()):
        if code in VALID:
            count = np.bincount(groups[where], minlength=size)
            commonest[count >= most], most = code, np.maximum(most, count)
    return commonest
