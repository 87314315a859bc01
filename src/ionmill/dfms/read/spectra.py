"""The dataset of spectra that the reader gives, from the raw values of labels and housekeeping."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.common.provenance import mark_synthetic, note
from ionmill.dfms.model.arrays import Floats, Mask, Times
from ionmill.dfms.model.detector import PIXELS, ROWS
from ionmill.dfms.read.layout import GAIN_ROW, MASS_ROW
from ionmill.formats.dates import DateError, parse_times

LABEL_KEYWORDS = (
    *("START_TIME", "DATA_QUALITY_ID", "SPACECRAFT_ALTITUDE"),
    *("INSTRUMENT_MODE_ID", "DATA_SET_ID", "NOTE"),
)
Label = Mapping[str, NDArray[np.bytes_]]

_VARIABLES = {
    "level": ("processing level of the product", "1"),
    "version": ("version of the data set", "1"),
    "commanded_mass": ("commanded mass over charge, in u/e", "1"),
    "gain_step": ("MCP gain step", "1"),
    "temperature": ("magnet temperature", "degC"),
    "label_quality": ("DATA_QUALITY_ID of the label, -1 where it has none", "1"),
    "label_distance": ("distance from the comet's centre in the label", "km"),
}


def describe(name: str) -> dict[str, str]:
    """The attributes of one of the variables that each spectrum has."""
    return dict(zip(("long_name", "units"), _VARIABLES[name], strict=True))


def spectra_dataset(
    files: list[str],
    levels: list[int],
    counts: NDArray[np.float32],
    housekeeping: Floats,
    label: Label,
) -> xr.Dataset:
    """`housekeeping` holds the mass, the gain step, and the candidates for the temperature."""
    temperatures = housekeeping[:, 2:]
    first_known = np.isfinite(temperatures).argmax(axis=1)
    values = {
        "level": np.array(levels, dtype=np.int8),
        "version": _each(label["DATA_SET_ID"], _matching(r"-V(\d+\.\d+)$", 0.0)),
        "commanded_mass": housekeeping[:, 0],
        "gain_step": housekeeping[:, 1],
        "temperature": temperatures[np.arange(len(files)), first_known],
        "label_quality": _each(label["DATA_QUALITY_ID"], _matching(r"^(\d{1,2})$", -1)).astype(
            np.int8
        ),
        "label_distance": _each(
            label["SPACECRAFT_ALTITUDE"],
            _matching(r"^\+?(\d+\.?\d*(?:E[+-]?\d\d?)?)\s*(?:<KM>)?$", np.nan),
        ),
    }
    signal = {"long_name": "ADC counts at level 2, ions at level 3", "units": "1"}
    spectra = xr.Dataset(
        {
            "signal": (("spectrum", "row", "pixel"), counts, signal),
            **{name: ("spectrum", value, describe(name)) for name, value in values.items()},
        },
        coords={
            "time": (
                "spectrum",
                _times(label["START_TIME"]),
                {"long_name": "start of the integration"},
            ),
            "file": ("spectrum", _printable(files), {"long_name": "product file"}),
            "row": ("row", ROWS, {"long_name": "LEDA row"}),
            "pixel": ("pixel", np.arange(1, PIXELS + 1), {"long_name": "LEDA pixel", "units": "1"}),
        },
    )
    data_sets = (
        name.decode("latin-1") for name in sorted(set(label["DATA_SET_ID"].tolist())) if name
    )
    note(spectra, "inputs", *(f"data set {name}" for name in data_sets))
    if any(b"SYNTHETIC" in text.upper() for text in set(label["NOTE"].tolist())):
        mark_synthetic(spectra)
    return spectra


def faults(spectra: xr.Dataset, label: Label) -> dict[str, Mask]:
    """The spectra that lack something without which they cannot be used, by reason."""
    step = spectra.gain_step.values
    label_mode = _each(label["INSTRUMENT_MODE_ID"], _matching(r"^M(\d{4})$", np.nan))
    name_mode = _each(
        np.array([file[-9:].encode() for file in spectra.file.values]),
        _matching(r"^M(\d{4})\.TAB$", np.nan),
    )
    return {
        "START_TIME is missing or is not a time": np.isnat(spectra.time.values),
        f"the housekeeping has no {MASS_ROW}": ~(spectra.commanded_mass.values > 0),
        f"the housekeeping has no {GAIN_ROW}": (spectra.level.values == 2)
        & ~((step >= 0) & (step == np.round(step))),
        "the mode in the label is not the one in the name": np.abs(label_mode - name_mode) > 0,
    }


def _printable(files: list[str]) -> NDArray[np.object_]:
    """A name that is not UTF-8 cannot go into netCDF as it is."""
    names = [
        name if name.isascii() else name.encode(errors="backslashreplace").decode()
        for name in files
    ]
    return np.array(names, dtype=object)


def _matching(pattern: str, default: float) -> Callable[[bytes], float]:
    compiled = re.compile(pattern.encode(), re.IGNORECASE)
    return lambda text: float(match[1]) if (match := compiled.search(text)) else default


def _each(texts: NDArray[np.bytes_], convert: Callable[[bytes], Any]) -> NDArray[Any]:
    """Convert each distinct text once."""
    listed = texts.tolist()
    converted = {text: convert(text) for text in set(listed)}
    return np.array([converted[text] for text in listed])


def _times(texts: NDArray[np.bytes_]) -> Times:
    decoded = [text.decode("latin-1").removesuffix("Z") for text in texts.tolist()]
    try:
        return parse_times(decoded)
    except DateError:
        return np.array([_time_or_missing(text) for text in decoded], dtype="datetime64[us]")


def _time_or_missing(text: str) -> np.datetime64:
    try:
        return parse_times([text])[0]
    except DateError:
        return np.datetime64("NaT")
