"""A particle sizer's export: a column for each diameter. It is summed to number and volume."""

import re

import numpy as np

from ionmill.acsm.model.noise import Floats
from ionmill.errors import InputError
from ionmill.formats.field import Contents, Field

_DIAMETER = re.compile(r"(?:dp?[ _]?)?(\d+(?:[.,]\d+)?)[ _]?(?:nm)?", re.IGNORECASE)
_FEWEST_CHANNELS = 8
#: nm. The lens of an ACSM for PM1 passes few larger particles.
LARGEST_DIAMETER = 1000.0
# A sizer whose channels all lie under this gives them in µm.
_LARGEST_IN_MICROMETRES = 40


def diameter_of(name: str) -> float | None:
    found = _DIAMETER.fullmatch(name.strip())
    return float(found[1].replace(",", ".")) if found else None


def channels_of(contents: Contents) -> list[Field]:
    """The columns that are named by rising diameters, if there are enough for a distribution."""
    channels = [field for field in contents.fields if diameter_of(field.name)]
    is_rising = (np.diff([diameter_of(field.name) or 0 for field in channels]) > 0).all()
    return channels if len(channels) >= _FEWEST_CHANNELS and is_rising else []


def number_and_volume(
    contents: Contents, channels: list[Field], values: Floats
) -> tuple[Floats, Floats]:
    """In cm⁻³ and µm³ cm⁻³: N = Σ dN/dlogDp ΔlogDp, and V likewise with π/6 Dp³.

    `values` is by scan and channel. A channel that no scan has is outside the range of the scans.
    """
    diameters = np.array([diameter_of(field.name) for field in channels], dtype=float)
    if diameters.max() < _LARGEST_IN_MICROMETRES:
        diameters *= 1000
    weight, units, per_decade = (
        _stated(contents, label) for label in ("weight", "units", "channels/decade")
    )
    if weight not in ("", "number") or "%" in units:
        reason = f"gives its sizes as {units} by {weight}; export them as dN/dlogDp by number"
        raise InputError(contents.path, reason)
    widths = np.gradient(np.log10(diameters))
    if per_decade.isdecimal() and int(per_decade):
        widths[:] = 1 / int(per_decade)
    is_counted = np.isfinite(values).any(axis=0)
    numbers = (values if units and "log" not in units else values * widths)[:, is_counted]
    diameters = diameters[is_counted]
    volumes = np.where(diameters <= LARGEST_DIAMETER, np.pi / 6 * (diameters / 1000) ** 3, 0)
    return numbers.sum(axis=1), numbers @ volumes


def _stated(contents: Contents, label: str) -> str:
    """A value in the lines above the header, as TSI's software writes them."""
    found = re.search(rf"^\"?{label}\"?[,;\t]\"?([^,;\t\n\"]*)", contents.remarks, re.I | re.M)
    return found[1].strip().casefold() if found else ""
