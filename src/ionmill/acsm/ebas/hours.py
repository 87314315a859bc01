"""Level 2: the mean of each hour, at standard conditions."""

import json
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ionmill.acsm.ebas.conditions import STANDARD_HECTOPASCAL, STANDARD_KELVIN, conditions_of
from ionmill.acsm.ebas.metadata import read_metadata
from ionmill.acsm.flag.validity import is_valid
from ionmill.acsm.model import ebas_flags
from ionmill.acsm.model.intervals import Times, overlaps, seconds, weighted_means
from ionmill.acsm.model.noise import Floats
from ionmill.acsm.model.species import CONCENTRATION_UNITS, DETECTION_SIGMAS, SPECIES
from ionmill.acsm.read.parts import VOCABULARY
from ionmill.acsm.settings.station import EbasSettings
from ionmill.common.checks import Check, record_checks
from ionmill.common.provenance import described, note
from ionmill.errors import ConfigError

_HOUR = np.timedelta64(3600, "s")
_LIMITS = ebas_flags.BOUNDARIES


@dataclass(frozen=True)
class Submitted:
    """One species by run, in µg m⁻³ at the conditions of the measurement."""

    values: Floats
    uncertainties: Floats
    detection_limits: Floats
    flags: NDArray[np.int64]


def submitted(species: xr.Dataset, name: str) -> Submitted:
    """Without its RIE, revised chloride gives way to the default. EBAS wants every uncertainty."""
    own = "Chl_default" if name == "Chl" and species.attrs["chloride"] == "none" else name
    errors, limits = (
        species[f"{own}_{kind}"].values for kind in ("random_error", "detection_limit")
    )
    errors = np.where(errors > 0, errors, limits / DETECTION_SIGMAS)
    return Submitted(species[own].values, errors, limits, species[f"{name}_flag"].values)


def whole_seconds(species: xr.Dataset) -> tuple[Times, Times]:
    """The starts and ends of the runs. A rounding error must not reach into the next hour."""
    starts, ends = (species[name].dt.round("s").values for name in ("start", "time"))
    return starts.astype("datetime64[s]"), ends.astype("datetime64[s]")


def level2(species: xr.Dataset, settings: EbasSettings) -> xr.Dataset:
    """Average the valid runs that overlap each hour, species by species.

    Parameters
    ----------
    species : xarray.Dataset
        The result of `flag`.
    settings : EbasSettings
        The metadata, the conditions of the measurement and the rule for coverage.

    Returns
    -------
    xarray.Dataset
        By `time`, the end of every hour from the first run to the last: each species' plain mean
        and its `_uncertainty`, in µg m⁻³ at 273.15 K and 1013.25 hPa, its `_coverage` in per cent
        and its EBAS `_flag`. The uncertainty is the runs' standard deviation with divisor n or,
        where they do not scatter, their random error. By `run`: the conditions that were used.
    """
    conditions = conditions_of(species, settings)
    starts, ends = whole_seconds(species)
    if not (ends > starts).any():
        raise ConfigError("EBAS needs the length of a run; set acsm.run_seconds")
    hours = np.arange(starts[0].astype("datetime64[h]"), ends[-1], _HOUR).astype("datetime64[ns]")
    # EBAS takes no hour that has yet to end.
    hours = hours[hours + _HOUR < np.datetime64("now")]
    means = xr.Dataset(
        coords={"time": ("time", hours + _HOUR, described("end of the hour (UTC)", None))}
    )
    means["start"] = ("time", hours, described("start of the hour (UTC)", None))
    pairs = overlaps(seconds(starts), seconds(ends), seconds(hours), seconds(hours + _HOUR))
    is_beyond = np.zeros(len(hours), dtype=bool)
    for name in SPECIES:
        is_beyond |= _add_species(means, species, name, conditions.to_standard, pairs, settings)
    means["air_temperature"] = ("run", conditions.kelvin, described("temperature of each run", "K"))
    means["air_pressure"] = (
        "run",
        conditions.hectopascal,
        described("pressure of each run", "hPa"),
    )
    means.attrs["metadata"] = json.dumps(read_metadata(settings.metadata))
    means.attrs["standard_conditions"] = f"{STANDARD_KELVIN} K, {STANDARD_HECTOPASCAL} hPa"
    factor = np.nanmedian(conditions.to_standard)
    text = (
        f"EBAS levels 1 and 2: times {factor:.5f} (median), by {' and '.join(conditions.origins)}"
    )
    note(means, "corrections_applied", text)
    if unknown := int(np.isnan(conditions.to_standard).sum()):
        text = f"{unknown} run(s) lack their temperature or pressure, and so EBAS levels 1 and 2"
        note(means, "warnings", f"{text}; set acsm.ebas.temperature_k and .pressure_hpa")
    has_value = means[list(SPECIES)].to_dataframe().notna().any(axis=1)
    for year, is_filled in has_value.groupby(means["start"].dt.year.values).any().items():
        if not is_filled:
            note(
                means, "warnings", f"No hour of {year} has a valid value, so it has no level 2 file"
            )
    record_checks(means, [_boundary_check(hours[is_beyond])])
    return means


def _add_species(
    means: xr.Dataset,
    species: xr.Dataset,
    name: str,
    factor: Floats,
    pairs: tuple[NDArray[np.int_], NDArray[np.int_], Floats],
    settings: EbasSettings,
) -> NDArray[np.bool_]:
    """Returns the hours that lie beyond EBAS's boundaries."""
    own, size = submitted(species, name), means.sizes["time"]
    is_used = is_valid(species, name) & np.isfinite(own.values * factor)
    runs, hours, common = pairs
    runs, hours, common = runs[kept := is_used[runs]], hours[kept], common[kept]

    def mean_of(values: Floats) -> Floats:
        return weighted_means(values, hours, np.ones(len(runs)), size)[0]

    values = (own.values * factor)[runs]
    mean = mean_of(values)
    spread = np.sqrt(mean_of((values - mean[hours]) ** 2))
    _, element_mass, ion_mass = VOCABULARY["elements"].get(name, ("", 1, 1))
    scale = ion_mass / element_mass
    least, most = (scale * limit for limit in _LIMITS["uncertainty"])
    # Twice the least, so that rounding cannot take it below.
    spread = np.where(spread >= 2 * least, spread, mean_of((own.uncertainties * factor)[runs]))
    coverage = np.round(100 * np.bincount(hours, common, size) / 3600)

    raised = ebas_flags.unpack_each(ebas_flags.commonest_valid(own.flags[runs], hours, size))
    is_low = mean < scale * _LIMITS["lowest"][name]
    is_beyond = is_low | (mean > scale * _LIMITS["highest"]) | (spread > most)
    for code in (*_LIMITS["accepted_by"], *_LIMITS["accepted_if_high_by"]):
        accepts = is_beyond & (
            mean_of(ebas_flags.has_any(own.flags[runs], [code]).astype(float)) > 0
        )
        accepts &= ~is_low | (code in _LIMITS["accepted_by"])
        raised[code] = raised.get(code, np.False_) | accepts
        is_beyond &= ~accepts
    raised |= _coverage_flags(coverage, settings.least_coverage_percent)
    is_sparse = coverage < settings.least_coverage_percent
    # That a run was checked does not make up for the rest of its hour.
    raised[ebas_flags.CHECKED] &= ~is_sparse
    raised[ebas_flags.EXTREME_VALUE] = is_beyond = is_beyond & ~is_sparse
    flags = np.where(np.isnan(mean), ebas_flags.MISSING, ebas_flags.pack_each(raised, size))

    means[name] = ("time", mean, described(f"mean of {name}", CONCENTRATION_UNITS))
    means[f"{name}_uncertainty"] = (
        "time",
        spread,
        described(f"uncertainty of {name}", CONCENTRATION_UNITS),
    )
    means[f"{name}_coverage"] = (
        "time",
        coverage,
        described(f"part of the hour with valid {name}", "percent"),
    )
    means[f"{name}_flag"] = (
        "time",
        flags,
        described(f"EBAS flags of {name}, of three digits each"),
    )
    return is_beyond


def _coverage_flags(coverage: Floats, least: int) -> ebas_flags.Raised:
    """An hour gets the flag of the lowest limit that it misses."""
    raised, lower = {}, 0
    for limit, (valid, invalid) in ebas_flags.COVERAGE.items():
        raised[invalid if limit <= least else valid] = (coverage >= lower) & (coverage < limit)
        lower = limit
    return raised


def _boundary_check(hours: Times) -> Check:
    name = "EBAS boundaries"
    limit = (
        f"means up to {_LIMITS['highest']} µg m⁻³, uncertainties up to {_LIMITS['uncertainty'][1]}"
    )
    if not len(hours):
        return Check(name, "pass", "no hour lies beyond them", limit)
    first = ", ".join(np.datetime_as_string(hours[:3], "m"))
    advice = (
        "EBAS takes these only once you have judged them, so level 2 flags them as invalid (459). "
        "If they are real, give their periods the flag 111 in acsm.logbook; see acsm/level2.nc"
    )
    measured = f"{len(hours)} hour(s) lie beyond them, first those from {first}"
    return Check(name, "warn", measured, limit, advice, tuple(SPECIES))
