"""The dataset of spectra that the reader gives."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.common.provenance import described
from ionmill.dfms.model.arrays import Times
from ionmill.dfms.model.detector import PIXELS, ROWS

#: What is known of each spectrum, beside its time: meaning and units.
VARIABLES = {
    "level": ("processing level of the product", "1"),
    "version": ("version of the data set", "1"),
    "mode": ("instrument mode", "1"),
    "commanded_mass": ("commanded mass over charge, in u/e", "1"),
    "gain_step": ("MCP gain step", "1"),
    "integration_time": ("integration time, from the label's START_TIME and STOP_TIME", "s"),
    "temperature": ("magnet temperature", "degC"),
    "label_quality": ("DATA_QUALITY_ID of the label, -1 where it has none", "1"),
    "label_distance": ("distance from the comet's centre in the label", "km"),
    "archive_p0_a": ("pixel of the commanded mass in row A, by level 3's housekeeping", "1"),
    "archive_p0_b": ("pixel of the commanded mass in row B, by level 3's housekeeping", "1"),
}


def describe(name: str) -> dict[str, str]:
    """The attributes of one of the variables that each spectrum has."""
    return described(*VARIABLES[name])


def spectra_dataset(
    files: Sequence[str],
    times: Times,
    counts: NDArray[np.float32],
    values: Mapping[str, NDArray[Any]],
) -> xr.Dataset:
    """`values` has an array for each of `VARIABLES`."""
    signal = described("ADC counts at level 2, ions at level 3")
    return xr.Dataset(
        {
            "signal": (("spectrum", "row", "pixel"), counts, signal),
            **{name: ("spectrum", values[name], describe(name)) for name in VARIABLES},
        },
        coords={
            "time": ("spectrum", times, {"long_name": "start of the integration"}),
            "file": ("spectrum", _printable(files), {"long_name": "product file"}),
            "row": ("row", ROWS, {"long_name": "LEDA row"}),
            "pixel": ("pixel", np.arange(1, PIXELS + 1), described("LEDA pixel")),
        },
    )


def _printable(files: Sequence[str]) -> NDArray[np.object_]:
    """A name that is not UTF-8 cannot go into netCDF as it is."""
    names = [
        name if name.isascii() else name.encode(errors="backslashreplace").decode()
        for name in files
    ]
    return np.array(names, dtype=object)
