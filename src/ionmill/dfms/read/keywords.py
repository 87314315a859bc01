"""What the labels and the housekeeping of many products say of their spectra."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.common.provenance import mark_synthetic, note
from ionmill.dfms.model.arrays import Floats, Indices, Mask, Times
from ionmill.dfms.model.detector import INTEGRATION_TIME
from ionmill.dfms.settings import ReadSettings
from ionmill.formats.dates import DateError, parse_times
from ionmill.formats.text import says_synthetic

LABEL_KEYWORDS = (
    *("START_TIME", "STOP_TIME", "DATA_QUALITY_ID", "SPACECRAFT_ALTITUDE"),
    *("INSTRUMENT_MODE_ID", "DATA_SET_ID", "NOTE"),
)
MASS_ROW = "ROSINA_DFMS_SCI_MASS"
GAIN_ROW = "ROSINA_DFMS_SCI_GAIN_OF_SPECTRUM"
#: Only level 3 has these.
P0_ROWS = ("ROSINA_DFMS_SCI_SELF_PIXEL0_A", "ROSINA_DFMS_SCI_SELF_PIXEL0_B")

UNTIMED_WARNING = (
    "some labels give no duration in STOP_TIME: their spectra are taken to last the usual "
    f"{INTEGRATION_TIME} s"
)

# A label may give its times to the second only.
_TIME_ROUNDING_S = 1.0
_LONGEST_S = 3600.0
_DATE_LENGTH = len("2014-08-06")

Texts = NDArray[np.bytes_]


def housekeeping_rows(settings: ReadSettings) -> list[str]:
    return [MASS_ROW, GAIN_ROW, *settings.temperature_rows, *P0_ROWS]


@dataclass
class Description:
    """Of each product, as `spectra_dataset` takes it."""

    times: Times
    values: dict[str, NDArray[Any]]
    #: The products that lack something without which they cannot be used, by reason.
    faults: dict[str, Mask]
    #: The products whose label gives no duration.
    untimed: Mask


def describe_products(
    levels: Indices,
    named_modes: Indices,
    label: Mapping[str, Texts],
    housekeeping: Floats,
    settings: ReadSettings,
) -> Description:
    """`housekeeping` has a column for each of `housekeeping_rows`. A mode of -1 is unknown."""
    mass, step, *temperatures, p0_a, p0_b = housekeeping.T
    start = _times(label["START_TIME"])
    duration = (_times(label["STOP_TIME"]) - start) / np.timedelta64(1, "s")
    label_modes = _numbers(label["INSTRUMENT_MODE_ID"], r"^M(\d{4})$", -1)
    modes = np.where(named_modes >= 0, named_modes, label_modes)
    distance = r"^\+?(\d+\.?\d*(?:E[+-]?\d{1,3})?)\s*(?:<KM>)?$"
    values = {
        "level": levels.astype(np.int8),
        "version": _numbers(label["DATA_SET_ID"], r"-V(\d+\.\d+)$", 0.0),
        "mode": modes.astype(np.int16),
        "commanded_mass": mass,
        "gain_step": step,
        "integration_time": integration_times(duration, settings.usual_duration_s),
        "temperature": _first_known(np.array(temperatures)),
        "label_quality": _numbers(label["DATA_QUALITY_ID"], r"^(\d{1,2})$", -1).astype(np.int8),
        "label_distance": _numbers(label["SPACECRAFT_ALTITUDE"], distance, np.nan),
        "archive_p0_a": _pixel(p0_a),
        "archive_p0_b": _pixel(p0_b),
    }
    has_step = (step >= 0) & (step == np.round(step))
    faults = {
        "START_TIME is missing or is not a time": np.isnat(start),
        "STOP_TIME is before START_TIME, or over an hour after it": (duration < 0)
        | (duration > _LONGEST_S),
        f"the housekeeping has no {MASS_ROW}": ~((mass > 0) & np.isfinite(mass)),
        f"the housekeeping has no {GAIN_ROW}": (levels == 2) & ~has_step,
        "the mode in the label is not the one in the name": (label_modes >= 0)
        & (label_modes != modes),
    }
    return Description(start, values, faults, untimed=~(duration > 0))


def integration_times(durations: Floats, usual_duration: float) -> Floats:
    """Δt of equation 1 of Dhooghe et al. 2021, in proportion to the label's duration.

    A duration that is a multiple of the usual one but for rounding counts as that multiple, and
    one that is unknown as the usual one.
    """
    multiple = np.where(durations > 0, durations / usual_duration, 1.0)
    whole = np.maximum(np.rint(multiple), 1)
    is_whole = np.abs(multiple - whole) <= _TIME_ROUNDING_S / usual_duration + 1e-9
    return INTEGRATION_TIME * np.where(is_whole, whole, multiple)


def note_origin(spectra: xr.Dataset, label: Mapping[str, Texts], untimed: Mask) -> None:
    """Record the data sets, whether they are simulated, and what their labels lack."""
    data_sets = sorted(set(label["DATA_SET_ID"].tolist()) - {b""})
    note(spectra, "inputs", *(f"data set {name.decode('latin-1')}" for name in data_sets))
    if any(says_synthetic(text.decode("latin-1")) for text in set(label["NOTE"].tolist())):
        mark_synthetic(spectra)
    if untimed.any():
        note(spectra, "warnings", UNTIMED_WARNING)


def _first_known(candidates: Floats) -> Floats:
    first = np.isfinite(candidates).argmax(axis=0)
    return candidates[first, np.arange(candidates.shape[1])]


def _pixel(values: Floats) -> NDArray[np.float32]:
    """A fill value, such as 0, is no pixel."""
    return np.where((values >= 1) & (values <= 512), values, np.nan).astype(np.float32)


def _numbers(texts: Texts, pattern: str, default: float) -> Floats:
    """The number that the pattern finds in each text. Each distinct text is searched once."""
    search, listed = re.compile(pattern.encode(), re.IGNORECASE).search, texts.tolist()
    found = {text: float(match[1]) if (match := search(text)) else default for text in set(listed)}
    return np.array([found[text] for text in listed], dtype=float)


def _times(texts: Texts) -> Times:
    """NaT for what is no time."""
    plain = np.strings.rstrip(texts, b"Zz")
    times = np.full(len(plain), np.datetime64("NaT", "us"))
    # numpy is quick, but would take a year alone, or a word such as "today".
    is_usual = np.strings.startswith(plain, b"20") & (np.strings.find(plain, b"T") == _DATE_LENGTH)
    with suppress(ValueError):
        times[is_usual] = plain[is_usual].astype(times.dtype)
    others = np.isnat(times)
    distinct, which = np.unique(plain[others], return_inverse=True)
    listed = [text.decode("latin-1") for text in distinct.tolist()]
    try:
        times[others] = parse_times(listed)[which]
    except DateError:
        times[others] = np.array([_time_or_missing(text) for text in listed])[which]
    return times


def _time_or_missing(text: str) -> np.datetime64:
    try:
        return parse_times([text])[0]
    except DateError:
        return np.datetime64("NaT")
