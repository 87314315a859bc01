"""Split difference spectra into the species' signals, by the default and the revised table."""

import numpy as np
import xarray as xr

from ionmill.acsm.model.fragmentation import Factors
from ionmill.acsm.model.noise import Floats
from ionmill.acsm.model.species import TRACERS
from ionmill.acsm.model.spectra import Spectra, Weights
from ionmill.acsm.settings import AcsmSettings
from ionmill.acsm.signal.corrections import airbeam_and_flow
from ionmill.acsm.signal.setups import Setup, combine, setups
from ionmill.common.provenance import inherit, note

# The ions of the diagnosis: Na, Cl, HCl, K, NaCl and KCl.
MARKER_MZ = (23, 35, 36, 39, 58, 74)
# Without these channels a species would be plausible and wrong.
_KEY_MZ = {
    "Org": (29, 43, 44),
    "NO3": (30, 46),
    "SO4": (48, 64, 80, 81, 98),
    "NH4": (16, 17, 18),
    "Chl": (35, 36),
    "Chl_revised": (36,),
}
# Parts of a species: its name, and the m/z that are summed.
_PARTS = {
    "NO3_30_46": ("NO3", (30, 46)),
    **{f"Org_{mz}": ("Org", (mz,)) for mz in TRACERS.values()},
}
_MARKERS = {f"mz{mz}": mz for mz in MARKER_MZ}
_SIGNALS = (*_KEY_MZ, *_PARTS, *_MARKERS)


def speciate(runs: xr.Dataset, settings: AcsmSettings) -> xr.Dataset:
    """Σ frag(difference / transmission) of each species, with the airbeam and flow factor.

    `Chl_revised` is by Tobler et al. 2020, Table 1. The other species keep the default table, so
    that the ³⁷Cl⁺ which the revision leaves out does not pass to the organics. Each signal comes
    with its `_error`, the `_blank_error` of filtered air, and whether it uses a `_corrupt` cell.
    """
    signals = inherit(xr.Dataset(coords={"time": runs["time"]}), [runs])
    shape = len(_SIGNALS), runs.sizes["time"]
    values, errors, blank_errors = np.full((3, *shape), np.nan)
    corrupt = np.zeros(shape, dtype=bool)
    already_revised = np.zeros(runs.sizes["time"], dtype=bool)
    misfits = []
    for setup in setups(runs, settings, signals):
        weights = _weights(setup, settings.fragmentation.max_mz)
        combined = combine(setup, weights, with_blank=True)
        possible = np.flatnonzero(_can_be_given(setup, signals))
        cells = np.ix_(possible, setup.rows)
        values[cells], errors[cells] = combined.values[possible], combined.errors[possible]
        blank_errors[cells] = np.asarray(combined.blank_errors)[possible]
        if "spoiled" in runs:
            gaps = np.isnan(setup.runs["difference"].values)
            at_corrupt_mz = gaps & (setup.usable & (runs["spoiled"].values > 0))[:, None]
            corrupt[cells] = Spectra.uses(weights, at_corrupt_mz)[possible]
        already_revised[setup.rows] = setup.table.already_revised
        misfits.append((len(setup.rows), setup.noise.scatter_over_error))
    scale = airbeam_and_flow(runs, settings, signals)
    units = {"units": "cm-3" if runs.attrs["analyser"] == "tof" else "A"}
    variables: dict[str, tuple] = {"already_revised": ("time", already_revised, {})}
    for row, name in enumerate(_SIGNALS):
        variables[name] = ("time", values[row] * scale, units)
        variables[f"{name}_error"] = ("time", errors[row] * scale, units)
        variables[f"{name}_blank_error"] = ("time", blank_errors[row] * scale, units)
        variables[f"{name}_corrupt"] = ("time", corrupt[row], {})
    signals.attrs["scatter_over_error"] = max(misfits)[1]
    return signals.assign(variables)


def _weights(setup: Setup, max_mz: int | None) -> Weights:
    """One row for each signal. Summing the matrix first keeps the covariance of its m/z."""
    size = len(setup.usable)
    default, revised = setup.compiler(), setup.compiler(revised=True)
    weights: dict[Factors, Floats] = {(): np.zeros((len(_SIGNALS), size))}
    whole = {name: (name, range((max_mz or size) + 1)) for name in _KEY_MZ}
    for name, (species, summed) in (whole | _PARTS).items():
        compiler = revised if species == "Chl_revised" else default
        column = setup.table.columns[species.removesuffix("_revised")]
        for factors, matrix in compiler.matrices(column).items():
            rows = weights.setdefault(factors, np.zeros_like(weights[()]))
            rows[_SIGNALS.index(name)] = matrix[np.isin(np.arange(size), summed)].sum(axis=0)
    for name, mz in _MARKERS.items():
        weights[()][_SIGNALS.index(name)] = np.arange(size) == mz
    return weights


def _can_be_given(setup: Setup, log: xr.Dataset) -> list[bool]:
    needs = _KEY_MZ | {name: mz for name, (_, mz) in _PARTS.items()}
    needs |= {name: (mz,) for name, mz in _MARKERS.items()}
    usable, possible = set(np.flatnonzero(setup.usable)), []
    for name in _SIGNALS:
        absent = [mz for mz in needs[name] if mz not in usable]
        if absent and name in _KEY_MZ:
            cause = f"m/z {absent[0]} has no signal or no transmission"
            note(log, "warnings", f"{name} cannot be given where {cause}")
        possible.append(not absent)
    return possible
