"""From an archive to the signals of every scan of its atmospheric experiments."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import xarray as xr

from ionmill.common.provenance import described, inherit, note, reject
from ionmill.errors import InputError, IonmillError
from ionmill.sam.measure.scans import measure_scans
from ionmill.sam.model.dead_time import fit_dead_time, true_rate
from ionmill.sam.model.names import Floats
from ionmill.sam.read.archive import DIRECT_ATMOSPHERE, FLIGHT, Product, best_first, find_products
from ionmill.sam.read.telemetry import read_telemetry
from ionmill.sam.settings import SamSettings

MOST_DEAD_TIME_PAIRS = 3
UNCORRECTED = "uncorrected"

#: Alpha, beta, and where they come from.
Coefficients = tuple[float, float, str]


def measure_archive(
    settings: SamSettings, *, progress: Callable[[str], None] | None = None
) -> xr.Dataset:
    """The scans of every experiment, end to end along `scan`; empty if there are none."""
    products, rejected = find_products(settings.archive)
    experiments = best_first(product for product in products if product.level != "2")
    remarks = xr.Dataset()
    for number in sorted({*settings.include, *settings.exclude} - experiments.keys()):
        unknown = f"sam.include or exclude names {number}, which has no level 1 file"
        note(remarks, "warnings", unknown)
    left_out = {n: why for n, files in experiments.items() if (why := _why_not(files[0], settings))}
    rejected += [(experiments[number][0].name, why) for number, why in left_out.items()]
    if others := [str(number) for number in left_out if number not in settings.exclude]:
        note(remarks, "warnings", f"not atmospheric, and left out: experiment {', '.join(others)}")
    dead_time = cache(partial(_coefficients, experiments, settings, remarks))
    measured = []
    for number, candidates in experiments.items():
        for product in [] if number in left_out else candidates:
            try:
                scans = measure_file(product.path, product.name, product.level, settings, dead_time)
            except InputError as error:
                rejected.append((product.name, error.reason))
                continue
            if product is not candidates[0]:
                note(scans, "warnings", f"{product.name} stands in for a better, unusable file")
            measured.append(_with_experiment(scans, product))
            if progress and len(measured) % 10 == 0:
                progress(f"SAM: {len(measured)} of {len(experiments) - len(left_out)} experiments")
            break
    reject(joined := join(measured, "scan"), rejected)
    return inherit(joined, [remarks, *measured])


def measure_file(
    path: Path,
    name: str,
    level: str,
    settings: SamSettings,
    coefficients: Callable[[], Coefficients | None],
) -> xr.Dataset:
    """One table's scans, corrected for dead time where it needs that and we know how."""
    readings = read_telemetry(path, settings.rate_column)
    note(readings, "inputs", name)
    if level == "1b":
        dead_time = "level 1B"
        note(readings, "corrections_applied", "dead time, by the archive (level 1B)")
    elif known := coefficients():
        alpha, beta, dead_time = known
        readings = correct_dead_time(readings, alpha, beta)
        note(readings, "corrections_applied", f"dead time of level 1A, coefficients {dead_time}")
        note(readings, "calibration", f"dead time: alpha {alpha:.5g} s, beta {beta:.5g} s")
    else:
        dead_time = UNCORRECTED
        note(readings, "corrections_skipped", f"dead time: {name} is uncorrected")
        note(
            readings,
            "warnings",
            f"{name} is uncorrected for dead time, which biases its ratios by a few per cent; "
            "add its level 1B table or set sam.dead_time",
        )
    scans = measure_scans(
        readings,
        integration_time=settings.integration_time,
        saturation_rate=settings.saturation_rate,
        peak_half_width=settings.peak_half_width,
        area_scale=settings.area_scale,
    )
    count = scans.sizes["scan"]
    return scans.assign(
        file=("scan", [name] * count, described("table that holds the scan", None)),
        dead_time=("scan", [dead_time] * count, described("dead-time correction", None)),
    )


def join(parts: list[xr.Dataset], dim: str) -> xr.Dataset:
    """The parts end to end, without their provenance; empty if there are none."""
    if not parts:
        return xr.Dataset()
    return xr.concat(parts, dim, data_vars="all", join="exact").drop_attrs(deep=False)


def given_coefficients(settings: SamSettings) -> Coefficients | None:
    given = settings.dead_time
    return (given.alpha, given.beta, "given") if given else None


def _with_experiment(scans: xr.Dataset, product: Product) -> xr.Dataset:
    ones = np.ones(scans.sizes["scan"], dtype=np.int32)
    return scans.assign(
        experiment=("scan", product.experiment * ones, described("experiment number")),
        sol=("scan", product.sol * ones, described("mission sol")),
    )


def _why_not(product: Product, settings: SamSettings) -> str:
    if product.experiment in settings.exclude:
        return "left out by sam.exclude"
    if product.experiment in settings.include:
        return ""
    advice = "list it under sam.include to reprocess it anyway"
    if product.venue != FLIGHT:
        return f"not an atmospheric experiment: not made on Mars (venue {product.venue}); {advice}"
    if product.sequence != DIRECT_ATMOSPHERE:
        return f"not an atmospheric experiment: its sequence is {product.sequence}; {advice}"
    return ""


def _coefficients(
    experiments: dict[int, list[Product]], settings: SamSettings, remarks: xr.Dataset
) -> Coefficients | None:
    """The user's, else those of the flight experiments that come in both levels."""
    if given := given_coefficients(settings):
        return given
    pairs: list[tuple[xr.Dataset, xr.Dataset]] = []
    names = []
    # Atmospheric tables first: the others are many times larger.
    for files in sorted(experiments.values(), key=lambda f: f[0].sequence != DIRECT_ATMOSPHERE):
        best = {product.level: product for product in reversed(files)}
        if len(best) < 2 or files[0].venue != FLIGHT or len(pairs) == MOST_DEAD_TIME_PAIRS:
            continue
        try:
            raw, corrected = (
                read_telemetry(best[level].path, settings.rate_column) for level in ("1a", "1b")
            )
        except InputError as error:
            name = Path(error.path).name
            note(remarks, "warnings", f"{name} is of no use for the dead time: {error.reason}")
            continue
        pairs.append((raw, corrected))
        names += [best["1a"].name, best["1b"].name]
    if not pairs:
        return None
    try:
        fit = fit_dead_time(*np.concatenate([matched_rates(*pair) for pair in pairs], axis=1))
    except IonmillError as error:
        note(remarks, "warnings", f"no dead time could be fitted to levels 1A and 1B: {error}")
        return None
    inherit(remarks, [table for pair in pairs for table in pair])
    note(remarks, "inputs", *names)
    note(
        remarks,
        "calibration",
        f"dead time fitted to {fit.readings} readings of levels 1A and 1B, up to "
        f"{fit.highest_rate:.2g} counts/s; 95 % agree within {fit.misfit:.1e}",
    )
    return fit.alpha, fit.beta, "fitted"


def correct_dead_time(readings: xr.Dataset, alpha: float, beta: float) -> xr.Dataset:
    """Level 1A readings with their rates corrected, and the old ones as `observed_rate`."""
    corrected = readings.rate.copy(data=true_rate(readings.rate.values, alpha, beta))
    return readings.assign(rate=corrected, observed_rate=readings.rate)


def matched_rates(level1a: xr.Dataset, level1b: xr.Dataset) -> Floats:
    """The two rates of every reading that both tables hold, by time and m/z."""
    keys = [
        np.rint(table.clock.values * 100) + 1j * np.rint(table.mz.values * 10)
        for table in (level1a, level1b)
    ]
    _, in_a, in_b = np.intersect1d(keys[0], keys[1], return_indices=True)
    return np.array([level1a.rate.values[in_a], level1b.rate.values[in_b]])
