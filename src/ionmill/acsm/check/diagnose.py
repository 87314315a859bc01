"""Does this instrument have the chloride problem, and does the correction suit this air?"""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.flag.validity import NEGATIVE, is_valid, valid_runs
from ionmill.acsm.model.collection import predicted_ammonium
from ionmill.acsm.model.estimates import slope
from ionmill.acsm.model.noise import estimated_errors, runs_by_length, scatter_by_level
from ionmill.acsm.model.stretch import deepest_window, in_sigmas, significant_stretch
from ionmill.acsm.quantify.record import column
from ionmill.acsm.settings import AcsmSettings
from ionmill.common.provenance import described, inherit, note

#: What m/z 36 is correlated with, as in Sect. 3.3 of Tobler et al. 2020.
PARTNERS = {
    "NH4": "NH4",
    "m/z 23": "mz23",
    "m/z 39": "mz39",
    "m/z 58": "mz58",
    "m/z 74": "mz74",
    "Org": "Org",
}
# If noise would make the deepest stretch less often than this, the instrument is not cleared.
_INCONCLUSIVE = 0.2
_FEWEST_RUNS = 30
# Our own rules of thumb. The paper has R² 0.58 with NH4, and 0.19 more with m/z 74 than organics.
_LOWEST_AMMONIUM_R2 = 0.25
_HALIDE_EXCESS_R2 = 0.3
_LOWEST_AMMONIUM_SHARE = 0.5


def usable_runs(species: xr.Dataset) -> xr.Dataset:
    """Values with no flag but, perhaps, for being negative, which is what is being looked at."""
    return valid_runs(species, ignoring=NEGATIVE)


def diagnosed_runs(species: xr.Dataset) -> xr.Dataset:
    """The usable runs; where only some have spectra, those."""
    runs = usable_runs(species)
    return runs.isel(time=runs["exported"].values == 0) if "exported" in runs else runs


def diagnose(species: xr.Dataset, settings: AcsmSettings) -> xr.Dataset:
    """Test whether m/z 35 is significantly negative, and whether NH₄Cl dominates the chloride.

    Parameters
    ----------
    species : xarray.Dataset
        The result of `flag`. Runs that are flagged only for negative values are included.
    settings : AcsmSettings
        `limits` gives the concentration, in µg m⁻³, below which a run is flagged as negative.

    Returns
    -------
    xarray.Dataset
        The attribute `verdict` is `affected`, `not_affected` or `cannot_tell`. `negative_sigmas`
        is the depth of the most negative stretch in σ, and `onset` its start in UTC, if it is
        significant. The shares of runs, the ion balance's slopes and the `correlation` of m/z 36
        with other signals are dimensionless.
    """
    runs = diagnosed_runs(species)
    diagnosis = inherit(xr.Dataset(), [species])
    has_spectra = "mz35" in runs

    def store(name: str, value: float, long_name: str) -> None:
        diagnosis[name] = ((), float(value), {"long_name": long_name, "units": "1"})

    default, revised = runs["Chl_default"].values, runs["Chl"].values
    store("runs", runs.sizes["time"], "number of runs behind the diagnosis")
    store("negative_default_share", _negative_share(default), "share of negative default chloride")
    onset = _judge(diagnosis, runs, "mz35" if has_spectra else "Chl_default")
    if has_spectra:
        store(
            "negative_mz35_share", _negative_share(runs["mz35"].values), "share of negative m/z 35"
        )
        store("negative_revised_share", _negative_share(revised), "share of negative revised Chl")
        long_name = "1 - sum of default chloride / sum of revised chloride"
        store("default_error", _shortfall(default, revised), long_name)
        before = slice(onset)
        error = _shortfall(default[before], revised[before])
        store("default_error_before_onset", error, f"{long_name}, before the onset")
        lowest = -settings.limits.negative_factor * settings.limits.detection.Chl
        rescued = ((default < lowest) & is_valid(runs, "Chl")).sum()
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


def _judge(diagnosis: xr.Dataset, runs: xr.Dataset, name: str) -> int | None:
    """Store the verdict, how sure it is and its dates. Returns the run of the onset, if any."""
    time, signal = runs["time"].values, runs[name].values
    errors = column(runs, f"{name}_random_error")
    if (unknown := ~(errors > 0)).any():
        errors[unknown] = estimated_errors(signal, runs_by_length(time))[unknown]
    # With no measure of the noise, only the signs count.
    errors = np.where(errors > 0, errors, np.abs(signal))
    known = np.flatnonzero(np.isfinite(signal) & (errors > 0))
    sigmas = in_sigmas(signal[known], errors[known])
    depth, chance, _ = deepest_window(sigmas)
    long_name = "standard deviations by which the most negative stretch lies below zero"
    diagnosis["negative_sigmas"] = ((), depth, described(long_name))
    long_name = "upper bound on the chance that noise alone makes such a stretch"
    diagnosis["chance_of_noise"] = ((), chance, described(long_name))
    if not (stretch := significant_stretch(sigmas)):
        # Positive exported chloride may still hide a negative m/z 35.
        is_clear = name == "mz35" and len(known) >= _FEWEST_RUNS and chance > _INCONCLUSIVE
        diagnosis.attrs["verdict"] = "not_affected" if is_clear else "cannot_tell"
        return None
    diagnosis.attrs["verdict"] = "affected"
    diagnosis.attrs["affected_from_start"] = "no" if stretch.earliest_start else "yes"
    for variable, index, long_name in (
        ("onset", stretch.start, "start of the negative stretch"),
        ("onset_earliest", stretch.earliest_start, "earliest likely start"),
        ("onset_latest", stretch.latest_start, "latest likely start"),
        ("last_affected", stretch.stop - 1, "end of the negative stretch"),
    ):
        diagnosis[variable] = ((), time[known[index]], described(f"{long_name} (UTC)", None))
    return int(known[stretch.start])


def ion_balance(runs: xr.Dataset, table: str) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Predicted and measured NH4, all species at one collection efficiency."""
    chloride = runs["Chl" if table == "revised" else "Chl_default"].values
    if table == "default" and "ce_Chl_default" in runs:
        chloride = chloride * runs["ce_Chl_default"].values / runs["ce_Chl"].values
    anions = {"SO4": runs["SO4"].values, "NO3": runs["NO3"].values, "Chl": chloride}
    return predicted_ammonium(anions), runs["NH4"].values


def negative_stretch(signal: NDArray[np.float64]) -> tuple[int, int] | None:
    """Start and stop of the stretch that is negative beyond the signal's own scatter."""
    errors = scatter_by_level(signal)
    known = np.flatnonzero(np.isfinite(errors))
    stretch = significant_stretch(in_sigmas(signal[known], errors[known]))
    return (int(known[stretch.start]), int(known[stretch.stop - 1]) + 1) if stretch else None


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
