"""What one file, or one folder of single waves, adds to a campaign."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.settings import AcsmSettings
from ionmill.errors import InputError

SPECIES = ("Org", "NO3", "SO4", "NH4", "Chl")
COLUMNS = (*SPECIES, "Chl_default")
CONCENTRATION_UNITS = "ug m-3"
MAX_MZ = 2000
IGOR_EPOCH = np.datetime64("1904-01-01", "us")
# 1992 to 2094 in Igor's seconds. Unix times lie below.
_IGOR_SECONDS = (2.8e9, 6e9)

#: Per run: long name, units, and the names under which files hold it.
VARIABLES: dict[str, tuple[str, str, tuple[str, ...]]] = {
    "response_factor": ("response factor of nitrate", "A m3 ug-1", ("IE_NO3", "RF")),
    "ionization_efficiency": ("ionization efficiency of nitrate", "pg-1", ("IE_ionspg", "IE")),
    "rie_Org": ("RIE of organics", "1", ("RIE_Org", "RIE_OM")),
    "rie_NO3": ("RIE of nitrate", "1", ("RIE_NO3",)),
    "rie_SO4": ("RIE of sulfate", "1", ("RIE_SO4",)),
    "rie_NH4": ("RIE of ammonium", "1", ("RIE_NH4",)),
    "rie_Chl": ("RIE of chloride", "1", ("RIE_Chl", "RIE_Cl")),
    **{f"ce_{name}": (f"collection efficiency of {name}", "1", ("CE",)) for name in SPECIES},
    "airbeam_factor": ("airbeam and pressure correction", "1", ("smCorr_w",)),
    "airbeam": ("airbeam", "A", ("Airbeam",)),
    "airbeam_ions": ("airbeam", "s-1", ("AB_total", "ABsamp", "AB")),
    "airbeam_reference": ("airbeam at the calibration", "s-1", ("ABref", "ABRefWave")),
    "flow": ("flow into the lens", "cm3 s-1", ("Flow_ccs", "FlowRate_ccs", "flow")),
    "inlet_pressure": ("inlet pressure", "Torr", ("InletP",)),
    "vaporizer_temperature": (
        "vaporizer temperature",
        "degC",
        ("VapT", "Heater_T", "VaporizerTemp_C"),
    ),
    "chamber_temperature": ("chamber temperature", "degC", ("ChamberT",)),
    "relative_humidity": ("relative humidity in the sampling line", "percent", ("RH_Out", "RH")),
    "status": ("status word of the instrument", "1", ("Status",)),
    "pressure_alarm": ("pressure alarm of the instrument", "1", ("pressureAlarm",)),
    "airbeam_alarm": ("airbeam alarm of the instrument", "1", ("airbeamAlarm",)),
}
# Files write 0 for these where they have no value.
_ZERO_IS_MISSING = ("response_factor", "ionization_efficiency", "rie_", "ce_", "relative_humidity")
_MISSING_CODE = -9999.0


@dataclass
class Part:
    """Runs as plain arrays: a station has tens of thousands of one-row files."""

    path: Path
    kind: str
    #: The end of each run, in UTC.
    time: NDArray[np.datetime64]
    #: Species, `VARIABLES`, and `series_<name>` for factors of the fragmentation table.
    values: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    #: Sample less filter, by run and m/z from 0.
    difference: NDArray[np.float64] | None = None
    #: `quadrupole` or `tof`, for spectra.
    analyser: str = ""
    #: The `default` and `measured` curves, by m/z from 0.
    transmission: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    fragmentation: dict[str, dict[int, str]] = field(default_factory=dict)
    #: Other files from which waves were taken.
    companions: list[Path] = field(default_factory=list)
    air_peak_confirmed: bool = False
    synthetic: bool = False
    warnings: list[str] = field(default_factory=list)

    @property
    def has_species(self) -> bool:
        return "Org" in self.values

    def add(self, name: str, values: NDArray[np.float64]) -> None:
        """Take a variable, with the instruments' codes for a missing value as NaN."""
        missing = (values == _MISSING_CODE) | (np.abs(values) > 1e18)
        if name.startswith(_ZERO_IS_MISSING):
            missing |= values <= 0
        # A flow that was not measured is a fault, so it must not look like a file without flow.
        self.values[name] = np.where(missing, _MISSING_CODE if name == "flow" else np.nan, values)


def split_by_spectra(runs: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset | None]:
    """The runs with spectra, and those that species-only files add to them, if any."""
    if (has_spectra := runs["setup_index"].values >= 0).all():
        return runs, None
    spectra = runs.isel(time=has_spectra)
    exported = runs.drop_dims(["mz", "setup"]).isel(time=~has_spectra)
    spectra, exported = (
        half.drop_vars([name for name in VARIABLES if name in half and half[name].isnull().all()])
        for half in (spectra, exported)
    )
    return spectra, exported


def mask_exported(species: xr.Dataset, names: tuple[str, ...] = ("Chl",)) -> xr.Dataset:
    """Among runs with spectra, exported chloride must not pass for revised chloride."""
    if "exported" not in species:
        return species
    return species.assign({name: species[name].where(species["exported"] == 0) for name in names})


def says_synthetic(text: str) -> bool:
    return bool(re.search("synthetic(?! air)", text, re.IGNORECASE))


def usual_step(time: NDArray[np.datetime64]) -> np.timedelta64 | None:
    """The median time from one run to the next; None for a single run."""
    steps = np.diff(np.unique(time))
    return np.sort(steps)[(len(steps) - 1) // 2] if len(steps) else None


def as_end(
    time: NDArray[np.datetime64], path: Path, settings: AcsmSettings, stamp: str = "end"
) -> NDArray[np.datetime64]:
    """The end of each run, from times that are by default its `stamp`."""
    if (settings.time_stamp or stamp) == "end":
        return time
    if (step := usual_step(time)) is None:
        raise InputError(path, "gives the start of a single run, so its end cannot be told")
    return time + step


def from_igor_seconds(seconds: NDArray[np.float64], path: Path) -> NDArray[np.datetime64]:
    outside = ~((seconds > _IGOR_SECONDS[0]) & (seconds < _IGOR_SECONDS[1]))
    if outside.any():
        raise InputError(
            path, f"the time {seconds[outside][0]:.12g} is not in Igor's seconds since 1904-01-01"
        )
    return IGOR_EPOCH + np.round(seconds * 1e3).astype("timedelta64[ms]")


def check_air_peak(part: Part, spectra: NDArray[np.float64], first_mz: int) -> None:
    """Nitrogen dwarfs its neighbours, so it shows whether the columns are where we assume."""
    if first_mz > 26 or first_mz + spectra.shape[1] < 31:
        return
    level = np.median(np.nan_to_num(spectra[:, 26 - first_mz : 31 - first_mz]), axis=0)
    peak = int(np.argmax(level))
    if peak not in (1, 2, 3) or level[peak] / 20 <= np.abs(np.delete(level, peak)).max():
        return
    if peak != 2:
        raise InputError(
            part.path,
            f"its air peak is at m/z {26 + peak}, not 28, so its columns are not where we assume; "
            "give the m/z of the first with SetScale/P y before saving",
        )
    part.air_peak_confirmed = True


def from_mz_zero(spectra: NDArray[np.float64], first_mz: int) -> NDArray[np.float64]:
    """Spectra whose column index is m/z."""
    return np.pad(spectra, ((0, 0), (first_mz, 0)), constant_values=np.nan) if first_mz else spectra
