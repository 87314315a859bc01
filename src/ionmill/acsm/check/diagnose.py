"""Does this instrument have the chloride problem, and does the correction suit this air?"""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.flag import AcsmFlag
from ionmill.acsm.model.collection import predicted_ammonium
from ionmill.acsm.model.estimates import slope
from ionmill.acsm.model.species import SPECIES
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.provenance import inherit, note

#: What m/z 36 is correlated with, as in Sect. 3.3 of Tobler et al. 2020.
PARTNERS = {
    "NH4": "NH4",
    "m/z 23": "mz23",
    "m/z 39": "mz39",
    "m/z 58": "mz58",
    "m/z 74": "mz74",
    "Org": "Org",
}
# Noise alone makes half of the signs negative. A stretch counts from this many standard deviations.
_SIGN_EVIDENCE = 5.0
# From this many, the instrument is not cleared either.
_SIGN_DOUBT = 3.5
_FEWEST_RUNS = 30
# Our own rules of thumb. The paper has R² 0.58 with NH4, and 0.19 more with m/z 74 than organics.
_LOWEST_AMMONIUM_R2 = 0.25
_HALIDE_EXCESS_R2 = 0.3
_LOWEST_AMMONIUM_SHARE = 0.5


def sound_runs(species: xr.Dataset) -> xr.Dataset:
    """Runs with no flag but, perhaps, for negative values, which are what is being looked at."""
    negative = sum(AcsmFlag[f"NEGATIVE_{name.upper()}"] for name in SPECIES)
    return species.isel(time=species["qc"].values & ~negative == 0)


def diagnosed_runs(species: xr.Dataset) -> xr.Dataset:
    """The sound runs; where only some have spectra, those."""
    runs = sound_runs(species)
    return runs.isel(time=runs["exported"].values == 0) if "exported" in runs else runs


def diagnose(species: xr.Dataset, settings: AcsmSettings) -> xr.Dataset:
    """The attribute `verdict` is `affected`, `not_affected` or `cannot_tell`."""
    runs = diagnosed_runs(species)
    diagnosis = inherit(xr.Dataset(), [species])
    has_spectra = "mz35" in runs

    def store(name: str, value: float, long_name: str) -> None:
        diagnosis[name] = ((), float(value), {"long_name": long_name, "units": "1"})

    default, revised = runs["Chl_default"].values, runs["Chl"].values
    signal = runs["mz35"].values if has_spectra else default
    store("runs", runs.sizes["time"], "number of runs behind the diagnosis")
    store("negative_default_share", _negative_share(default), "share of negative default chloride")
    stretch = negative_stretch(signal)
    is_doubtful = negative_stretch(signal, _SIGN_DOUBT)
    is_enough = np.isfinite(signal).sum() >= _FEWEST_RUNS and not is_doubtful
    # Positive exported chloride may still hide a negative m/z 35.
    verdict = "not_affected" if is_enough and has_spectra else "cannot_tell"
    diagnosis.attrs["verdict"] = "affected" if stretch else verdict
    if stretch:
        for name, index in (("onset", stretch[0]), ("last_affected", stretch[1] - 1)):
            long_name = (
                f"{'start' if name == 'onset' else 'end'} of the mainly negative stretch (UTC)"
            )
            diagnosis[name] = ((), runs["time"].values[index], {"long_name": long_name})
        diagnosis.attrs["affected_from_start"] = "yes" if stretch[0] == 0 else "no"
    if has_spectra:
        store("negative_mz35_share", _negative_share(signal), "share of negative m/z 35")
        store("negative_revised_share", _negative_share(revised), "share of negative revised Chl")
        long_name = "1 - sum of default chloride / sum of revised chloride"
        store("default_error", _shortfall(default, revised), long_name)
        before = slice(stretch[0] if stretch else None)
        error = _shortfall(default[before], revised[before])
        store("default_error_before_onset", error, f"{long_name}, before the onset")
        lowest = -settings.limits.negative_factor * settings.limits.detection.Chl
        rescued = ((default < lowest) & (runs["qc"].values == 0)).sum()
        store("rescued_runs", rescued, "valid runs that default chloride would have had flagged")
        _correlate(runs, diagnosis)
    for table in ("default", "revised") if has_spectra else ("default",):
        predicted, measured = ion_balance(runs, table)
        long_name = f"measured against predicted NH4, with {table} chloride"
        (ratio, error), r = slope(predicted, measured), _correlation(predicted, measured)
        store(f"balance_slope_{table}", ratio, f"slope through the origin of {long_name}")
        store(f"balance_slope_{table}_error", error, "standard error of that slope")
        store(f"balance_r2_{table}", r**2, f"R2 of {long_name}")
    return diagnosis


def ion_balance(runs: xr.Dataset, table: str) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Predicted and measured NH4, all species at one collection efficiency."""
    chloride = runs["Chl" if table == "revised" else "Chl_default"].values
    if table == "default" and "ce_Chl_default" in runs:
        chloride = chloride * runs["ce_Chl_default"].values / runs["ce_Chl"].values
    anions = {"SO4": runs["SO4"].values, "NO3": runs["NO3"].values, "Chl": chloride}
    return predicted_ammonium(anions), runs["NH4"].values


def negative_stretch(
    signal: NDArray[np.float64], sigmas: float = _SIGN_EVIDENCE
) -> tuple[int, int] | None:
    """Start and stop of the stretch in which negative values most outnumber positive ones."""
    excess = np.concatenate([[0], np.cumsum(-np.sign(np.nan_to_num(signal)))])
    lowest = np.minimum.accumulate(excess)
    stop = int(np.argmax(excess - lowest))
    start = int(np.flatnonzero(excess[: stop + 1] == lowest[stop])[-1])
    counts = [int((sign * signal[start:stop] > 0).sum()) for sign in (-1, 1)]
    # The G-test against even odds. Excess / √n would understate a short, unbroken stretch.
    statistic = 2 * sum(n * np.log(2 * n / sum(counts)) for n in counts if n)
    return (start, stop) if statistic > sigmas**2 else None


def _negative_share(values: NDArray[np.float64]) -> float:
    known = np.isfinite(values)
    return float((values[known] < 0).mean()) if known.any() else np.nan


def _shortfall(default: NDArray[np.float64], revised: NDArray[np.float64]) -> float:
    known = np.isfinite(default + revised)
    total = revised[known].sum()
    return 1 - default[known].sum() / total if total > 0 else np.nan


def _correlation(x: NDArray[np.float64], y: NDArray[np.float64]) -> float:
    known = np.isfinite(x + y)
    x, y = x[known], y[known]
    return np.corrcoef(x, y)[0, 1] if len(x) > 2 and np.ptp(x) and np.ptp(y) else np.nan


def _correlate(runs: xr.Dataset, diagnosis: xr.Dataset) -> None:
    r = {name: _correlation(runs["mz36"].values, runs[v].values) for name, v in PARTNERS.items()}
    diagnosis.coords["partner"] = list(r)
    attrs = {"long_name": "correlation coefficient with m/z 36", "units": "1"}
    diagnosis["correlation"] = ("partner", list(r.values()), attrs)
    if np.isnan(r["NH4"]) or runs.sizes["time"] < _FEWEST_RUNS:
        diagnosis.attrs["ammonium_chloride"] = "cannot_tell"
        return
    # An anticorrelation explains nothing.
    r2 = {name: max(np.nan_to_num(value), 0) ** 2 for name, value in r.items()}
    doubts = []
    if r2["NH4"] < _LOWEST_AMMONIUM_R2:
        doubts.append(f"R² of m/z 36 with NH4 is only {r2['NH4']:.2f}")
    # A correlation does not show that there is enough ammonium.
    needed = predicted_ammonium({"SO4": np.zeros(1), "NO3": np.zeros(1), "Chl": runs["Chl"].values})
    share, error = slope(needed, runs["NH4"].values)
    if share + 3 * error < _LOWEST_AMMONIUM_SHARE:
        doubts.append(f"there is only enough NH4 for {max(share, 0):.0%} of the chloride")
    for ion, name in (("Na⁺", "m/z 23"), ("K⁺", "m/z 39")):
        if r2[name] > max(r2["NH4"], _LOWEST_AMMONIUM_R2):
            doubts.append(f"m/z 36 follows {name} ({ion}, R² {r2[name]:.2f}) more closely than NH4")
    for ion, name in (("NaCl⁺", "m/z 58"), ("KCl⁺", "m/z 74")):
        if r2[name] > max(r2["NH4"], r2["Org"]) + _HALIDE_EXCESS_R2:
            doubts.append(
                f"m/z 36 follows {name} ({ion}, R² {r2[name]:.2f}) more than organics explain"
            )
    diagnosis.attrs["ammonium_chloride"] = "doubtful" if doubts else "dominates"
    if doubts:
        text = (
            f"NH4Cl does not seem to dominate chloride: {'; '.join(doubts)}. "
            "Revised chloride is calibrated for NH4Cl, so treat it with care"
        )
        note(diagnosis, "warnings", text)
