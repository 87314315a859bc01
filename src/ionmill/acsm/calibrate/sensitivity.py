"""The response factor and the RIEs that hold for each run, and where they come from."""

from collections.abc import Callable
from enum import Enum, auto

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.settings import AcsmSettings, Exported, Period
from ionmill.common.resources import load_resource

QUANTITIES = (
    "response_factor",
    "ionization_efficiency",
    *(f"rie_{name}" for name in SPECIES),
    "rie_Chl_revised",
)


def constants() -> dict:
    return load_resource("acsm/constants.yaml")


def setting_of(section: AcsmSettings | Period | Exported, quantity: str) -> float | None:
    if quantity.removeprefix("rie_") in SPECIES:
        return getattr(section.rie, quantity.removeprefix("rie_"))
    return getattr(section, quantity.lower(), None)


class Origin(Enum):
    SETTING = auto()
    CALIBRATION = auto()
    FILE = auto()
    CUSTOMARY = auto()


class Values:
    """One quantity for each run. What is filled in first stays."""

    def __init__(self, time: NDArray[np.datetime64]) -> None:
        self.values = np.full(len(time), np.nan)
        #: Relative, where it is known.
        self.error = np.full(len(time), np.nan)
        self.origins: set[Origin] = set()
        #: For the notes: the range of each set of values that was filled in, and where it is from.
        self.descriptions: list[str] = []

    def fill(
        self,
        values: NDArray[np.float64] | float | None,
        origin: Origin,
        text: str,
        error: float = np.nan,
    ) -> NDArray[np.bool_]:
        """Take the values where there are none yet, and return those runs."""
        offered = np.broadcast_to(np.nan if values is None else values, self.values.shape)
        taken = np.isnan(self.values) & (offered > 0)
        if taken.any():
            self.values[taken], self.error[taken] = offered[taken], error
            low, high = offered[taken].min(), offered[taken].max()
            span = f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
            self.origins.add(origin)
            self.descriptions.append(f"{span} ({text})")
        return taken


def requested(
    quantity: str,
    time: NDArray[np.datetime64],
    settings: AcsmSettings,
    calibration: xr.Dataset | None,
) -> Values:
    """From the periods, else the settings, else the calibration runs. NaN where none gives it."""
    values = Values(time)
    for period in sorted(settings.periods, key=lambda period: period.start, reverse=True):
        if value := setting_of(period, quantity):
            later = time > np.datetime64(period.start)
            text = f"setting, from {period.start:%Y-%m-%d}"
            values.fill(np.where(later, value, np.nan), Origin.SETTING, text)
    value = setting_of(settings, quantity)
    error = settings.rie_chl_revised_error if quantity == "rie_Chl_revised" else None
    values.fill(value, Origin.SETTING, "setting", error / value if error and value else np.nan)
    how = settings.calibration.apply if settings.calibration else "mean"
    # Where m/z 35 is at fault, the calibrated RIE of default chloride may even be negative.
    if calibration and quantity in calibration and how != "none" and quantity != "rie_Chl":
        _FROM_CALIBRATION[how](values, calibration[quantity].dropna("time"), time)
    return values


def _from_mean(values: Values, measured: xr.DataArray, time: NDArray[np.datetime64]) -> None:
    if len(measured):
        text = f"mean of {len(measured)} calibration(s)"
        values.fill(float(measured.mean()), Origin.CALIBRATION, text)


def _interpolated(values: Values, measured: xr.DataArray, time: NDArray[np.datetime64]) -> None:
    if len(measured):
        wanted, known = (
            (t - time[0]) / np.timedelta64(1, "s") for t in (time, measured.time.values)
        )
        text = f"between {len(measured)} calibration(s)"
        values.fill(np.interp(wanted, known, measured), Origin.CALIBRATION, text)


_FROM_CALIBRATION: dict[str, Callable[[Values, xr.DataArray, NDArray[np.datetime64]], None]] = {
    "mean": _from_mean,
    "interpolate": _interpolated,
}


def in_force(
    quantity: str, runs: xr.Dataset, settings: AcsmSettings, calibration: xr.Dataset | None
) -> Values:
    """For spectra: as requested, else the file's, else the customary RIE."""
    values = requested(quantity, runs["time"].values, settings, calibration)
    if quantity in runs:
        values.fill(runs[quantity].values, Origin.FILE, "the file's")
    defaults = constants()["default_rie"][runs.attrs["analyser"]]
    customary = defaults.get(quantity.removeprefix("rie_"))
    values.fill(customary, Origin.CUSTOMARY, "customary, not calibrated")
    return values


def response_name(runs: xr.Dataset) -> str:
    return "ionization_efficiency" if runs.attrs["analyser"] == "tof" else "response_factor"


def mean_and_spread(calibration: xr.Dataset, name: str) -> tuple[float, float, int]:
    """The standard deviation of several calibrations, or the standard error of a single one."""
    known = np.isfinite(calibration[name].values)
    values, errors = (calibration[n].values[known] for n in (name, f"{name}_random_error"))
    if not len(values):
        return np.nan, np.nan, 0
    return values.mean(), values.std(ddof=1) if len(values) > 1 else errors[0], len(values)


def is_set(settings: AcsmSettings, quantity: str) -> bool:
    in_periods = any(setting_of(period, quantity) for period in settings.periods)
    return in_periods or setting_of(settings, quantity) is not None
