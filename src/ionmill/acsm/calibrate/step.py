"""The response factor and the RIEs, from runs with size-selected salts and a particle counter."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.calibrate.sensitivity import constants, in_force, response_name
from ionmill.acsm.model.estimates import Estimate, product, slope
from ionmill.acsm.model.species import CONCENTRATION_UNITS, MOLAR_MASS
from ionmill.acsm.read.each import read_each
from ionmill.acsm.read.merge import split_by_spectra
from ionmill.acsm.read.parts import VARIABLES
from ionmill.acsm.read.times.decode import read_times, usual_step
from ionmill.acsm.settings import AcsmSettings, CalibrationSettings
from ionmill.acsm.signal.speciate import speciate
from ionmill.common.provenance import described, inherit, mark_synthetic, note, reject, rejections
from ionmill.errors import ConfigError, InputError
from ionmill.formats.delimited import read_table
from ionmill.formats.text import says_synthetic

COUNTER_COLUMNS = ("time", "salt", "diameter_nm", "number_cm3")
_SPELLINGS = {
    "NH4NO3": ("nh4no3", "ammoniumnitrate", "an"),
    "(NH4)2SO4": ("nh42so4", "ammoniumsulfate", "ammoniumsulphate", "as"),
    "NH4Cl": ("nh4cl", "ammoniumchloride"),
}
_SIGNALS = ("NO3_30_46", "NO3", "NH4", "SO4", "Chl", "Chl_revised")
# Each anion's RIE follows from that of ammonium in its salt.
_ANIONS = {"SO4": "(NH4)2SO4", "Chl": "NH4Cl", "Chl_revised": "NH4Cl"}
_LONG_NAMES = {
    "rie_Chl": "RIE of chloride, default table",
    "rie_Chl_revised": "RIE of chloride, revised table",
    "recovery_NO3": "mass of NH4NO3 by the ACSM at CE 1 over that by the counter",
    "recovery_SO4": "mass of (NH4)2SO4 by the ACSM at CE 1 over that by the counter",
    "recovery_Chl": "mass of NH4Cl by the ACSM at CE 1 over that by the counter",
}


def calibrate(runs: xr.Dataset, settings: AcsmSettings) -> xr.Dataset:
    """Derive the response of nitrate and the RIEs from runs with size-selected salts.

    The method is that of Tobler et al. 2020, Sect. 3.3: regressions through the origin.

    Parameters
    ----------
    runs : xarray.Dataset
        The result of `read`, with the spectra of the calibrations.
    settings : AcsmSettings
        `calibration.counter` says when which salt was sampled, with the particles' diameter in nm
        and their number in cm⁻³.

    Returns
    -------
    xarray.Dataset
        By `time`, the middle of each calibration in UTC: `response_factor` in A per µg m⁻³ or, for
        a ToF-ACSM, `ionization_efficiency` in ions pg⁻¹; the dimensionless `rie_*` and
        `recovery_*`; and the `_random_error` (1σ) of each. The `run_*` variables are the points.

    Raises
    ------
    ConfigError
        If there are no spectra, no row of the counter falls into a run, or a result is not
        clearly above zero.
    """
    if settings.calibration is None:
        raise ConfigError("acsm.calibration is not set")
    if "difference" not in runs:
        raise ConfigError("acsm.calibration needs spectra, but the files hold species only")
    runs, _ = split_by_spectra(runs)
    source = settings.calibration.counter
    tables, rejected = read_each(source, partial(read_counter, settings=settings), "counter data")
    points = _pair(runs["time"].values, pd.concat(tables.values()), settings.calibration)
    selected = runs.isel(time=points.index.to_numpy())
    signals = speciate(selected, settings)
    points = points.assign(
        time=selected["time"].values,
        rie_NO3=in_force("rie_NO3", selected, settings, None).values,
        rie_NH4=in_force("rie_NH4", selected, settings, None).values,
        **{name: signals[name].values for name in _SIGNALS},
    )
    gap = pd.Timedelta(days=settings.calibration.gap_days)
    points["session"] = (points["time"].diff() > gap).cumsum()
    calibration = inherit(_product(points, response_name(runs), signals["mz36"].units), [signals])
    note(calibration, "inputs", *(f"{path.name}: particle counter" for path in tables))
    if any(table.attrs["synthetic"] for table in tables.values()):
        mark_synthetic(calibration)
    reject(calibration, rejected + rejections(runs))
    return calibration


def read_counter(path: Path, settings: AcsmSettings) -> pd.DataFrame:
    table = read_table(path, COUNTER_COLUMNS)
    if not len(table):
        raise InputError(path, "has a header but no rows")
    salts = []
    for row, text in enumerate(table.text("salt")):
        key = "".join(filter(str.isalnum, text.translate(str.maketrans("₂₃₄", "234")).casefold()))
        salts.append(next((salt for salt, keys in _SPELLINGS.items() if key in keys), None))
        if salts[-1] is None:
            raise table.error(row, f"the salt {text[:40]!r} is none of {', '.join(_SPELLINGS)}")
    diameter, number = table.numbers("diameter_nm"), table.numbers("number_cm3")
    if (wrong := (diameter < 10) | (diameter > 3000) | (number < 0)).any():
        reason = "diameter_nm must be 10 to 3000, and number_cm3 not negative"
        raise table.error(int(np.argmax(wrong)), reason)
    time = read_times(table, settings.date_order, settings.timezone)
    # nm³ per cm³, times a density in g/cm³, gives 1e-9 µg/m³.
    volume = number * np.pi / 6 * diameter**3 * 1e-9
    counter = pd.DataFrame({"time": time, "salt": salts, "volume": volume})
    counter.attrs["synthetic"] = says_synthetic(table.preamble)
    return counter


def _pair(
    time: NDArray[np.datetime64], counter: pd.DataFrame, settings: CalibrationSettings
) -> pd.DataFrame:
    """Salt and anion mass by run index. Counter rows are averaged over the run that holds them."""
    moments = counter["time"].to_numpy() - np.timedelta64(1, "s")
    run = np.searchsorted(time, moments).clip(max=len(time) - 1)
    step = usual_step(time) or np.timedelta64(1, "m")
    inside = (time[run] >= moments) & (time[run] - moments < 1.5 * step)
    groups = counter[inside].groupby(run[inside])
    points = pd.DataFrame({"salt": groups["salt"].first(), "volume": groups["volume"].mean()})
    points = points[groups["salt"].nunique() == 1]
    if points.empty:
        spans = (
            f"{t.min():%Y-%m-%d %H:%M} to {t.max():%Y-%m-%d %H:%M}"
            for t in (counter["time"], pd.Series(time))
        )
        raise ConfigError(
            "acsm.calibration: no row of the counter ({}) falls into a run ({} UTC). Is "
            "acsm.timezone right, or acsm.calibration.spectra missing?".format(*spans)
        )
    anion_density = {}
    for name, salt in constants()["salts"].items():
        density = settings.density.get(name, salt["density"] * salt["shape_factor"])
        anion_density[name] = density / (1 + ammonium_per_anion(name))
    return points.assign(mass=points["volume"] * points["salt"].map(anion_density))


def ammonium_per_anion(salt: str) -> float:
    """The mass of ammonium that comes with a unit mass of the salt's anion."""
    facts = constants()["salts"][salt]
    return facts["ammonium"] * MOLAR_MASS["NH4"] / MOLAR_MASS[facts["anion"]]


def _fit(points: pd.DataFrame, salt: str, x: str, y: str, factor: float = 1) -> Estimate:
    rows = points[points["salt"] == salt]
    return product(slope(rows[x].to_numpy(), rows[y].to_numpy()), (factor, 0))


def _ammonium_rie(rows: pd.DataFrame) -> Estimate:
    """In one salt, RIE_a / RIE_b = (S_a / mass_a) / (S_b / mass_b)."""
    return _fit(rows, "NH4NO3", "NO3", "NH4", rows["rie_NO3"].mean() / ammonium_per_anion("NH4NO3"))


def _session(rows: pd.DataFrame, response: str, ammonium: Estimate) -> dict[str, Estimate]:
    """RF = (S30 + S46) / mass (Tobler et al. 2020, Sect. 3.3); each anion's RIE from ammonium's."""
    result = {response: _fit(rows, "NH4NO3", "mass", "NO3_30_46"), "rie_NH4": _ammonium_rie(rows)}
    for anion, salt in _ANIONS.items():
        relative_to_ammonium = _fit(rows, salt, "NH4", anion, ammonium_per_anion(salt))
        result[f"rie_{anion}"] = product(relative_to_ammonium, ammonium)
    for salt, facts in constants()["salts"].items():
        expected = result[response][0] * ammonium[0] * ammonium_per_anion(salt)
        inverse = 1 / expected if expected else np.nan
        result[f"recovery_{facts['anion']}"] = _fit(rows, salt, "mass", "NH4", inverse)
    return result


def _product(points: pd.DataFrame, response: str, signal_units: str) -> xr.Dataset:
    sessions = [rows for _, rows in points.groupby("session")]
    measured = pd.Series([_ammonium_rie(rows)[0] for rows in sessions])
    calibration, results = xr.Dataset(), []
    for rows in sessions:
        day, ammonium = f"{rows['time'].iloc[0]:%Y-%m-%d}", _ammonium_rie(rows)
        if np.isnan(ammonium[0]):
            borrowed = measured if measured.notna().any() else rows["rie_NH4"]
            ammonium = (borrowed.mean(), np.nan_to_num(borrowed.std()))
            text = f"has no NH4NO3: it rests on RIE_NH4 = {ammonium[0]:.3g}"
            note(calibration, "warnings", f"The calibration of {day} {text}")
        results.append(_session(rows, response, ammonium))
        for name in (response, "rie_NH4", "rie_SO4", "rie_Chl_revised"):
            value, error = results[-1][name]
            if value <= 0 or value < 3 * error:
                raise ConfigError(
                    f"acsm.calibration: on {day}, {name} is {value:.3g} ± {error:.2g}, not "
                    "clearly above zero. Do the counter's salts and times fit the spectra?"
                )
    middle = np.array([rows["time"].mean().round("s") for rows in sessions], "datetime64[us]")
    calibration.coords["time"] = ("time", middle, {"long_name": "middle of the calibration (UTC)"})
    for name in results[0]:
        long_name, units = VARIABLES.get(name, ("", "1"))
        long_name = _LONG_NAMES.get(name, long_name)
        values, errors = np.transpose([result[name] for result in results])
        calibration[name] = ("time", values, described(long_name, units))
        attrs = described(f"standard error of the {long_name}", units)
        calibration[f"{name}_random_error"] = ("time", errors, attrs)
    return calibration.assign(_run_variables(points, signal_units))


def _run_variables(points: pd.DataFrame, signal_units: str) -> dict[str, tuple]:
    meanings = {
        "time": described("end of the run (UTC)", None),
        "salt": described("salt", None),
        "session": described("index of the run's calibration"),
        "mass": described("anion mass by the counter", CONCENTRATION_UNITS),
        **{name: described(f"signal of {name}", signal_units) for name in _SIGNALS},
    }
    types = {"salt": str, "session": np.int32}
    return {
        f"run_{name}": ("run", points[name].to_numpy(types.get(name)), attrs)
        for name, attrs in meanings.items()
    }
