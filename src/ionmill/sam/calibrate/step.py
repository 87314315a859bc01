"""Derive a set of constants from runs of known gas (Franz et al. 2015, section 3)."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from ionmill.common.files import find_files
from ionmill.common.provenance import described, inherit, note, reject, rejections
from ionmill.errors import InputError, IonmillError
from ionmill.sam.calibrate.points import region_points
from ionmill.sam.constants import (
    CONSTANTS,
    INTERPRETATIONS,
    PLAIN_AREA_SCALE,
    ConstantSet,
    distance_from,
    load_constants,
    on_area_scale,
    under_interpretation,
)
from ionmill.sam.measure.detector import UNCORRECTED, lone_detector
from ionmill.sam.measure.flags import flag_scans
from ionmill.sam.measure.intervals import Role, find_intervals
from ionmill.sam.measure.scans import with_area_factor
from ionmill.sam.measure.step import join, measure_table
from ionmill.sam.model import calibration as equations
from ionmill.sam.model.estimates import excess_variance, jacobian
from ionmill.sam.model.names import GASES, M22, MARKERS, MASSES, MODES, Floats, Mask, Numbers
from ionmill.sam.read.archive import parse_name
from ionmill.sam.read.telemetry import read_telemetry
from ionmill.sam.settings import Calibration, SamSettings

#: Each kind of run, and the masses that it cannot do without.
PURPOSES = {"pressure_series": (22, 45), "pure_co2": (12, 22, 32), "mixture": MARKERS}
FEWEST_PRESSURES, LEAST_PRESSURE_RANGE = 3, 1.2
_LABEL_SUFFIXES = (".lbl", ".xml", ".fmt")
_M44 = MASSES.index(44)


def calibrate(settings: SamSettings) -> xr.Dataset:
    """The derived constants with their covariance, and the points that they come from."""
    assert settings.calibration is not None
    remarks, points = xr.Dataset(), []
    files = {purpose: _files(getattr(settings.calibration, purpose)) for purpose in PURPOSES}
    # Runs in different folders may share a name, but must not share a background.
    folders = [path.absolute().parent for paths in files.values() for path in paths]
    root = Path(os.path.commonpath(folders or [Path()]))
    for purpose, paths in files.items():
        named = {path.absolute().relative_to(root).as_posix(): path for path in paths}
        points += _points(purpose, named, settings.calibration.level, settings, remarks)
    joined = join(points, "point")
    published = load_constants()
    values, covariance = published.values.copy(), published.covariance.copy()
    is_derived = np.zeros(values.shape, dtype=np.int8)
    failures = []
    for mode, name in enumerate(MODES):
        own = joined.isel(point=joined.kind.values == mode) if points else joined
        if lack := _what_is_lacking(own):
            failures.append(f"no constants for {name} scans: {lack}")
            continue
        values[mode], covariance[mode], is_derived[mode] = _derive(
            own, settings.calibration, published, mode
        )
    if len(failures) == len(MODES):
        unusable = [f"  {file}: {reason}" for file, reason in rejections(remarks)]
        raise IonmillError("\n".join([f"sam.calibration: {failures[-1]}", *unusable]))
    note(remarks, "warnings", *(f"calibration: {why}; the published ones stay" for why in failures))
    measured = settings.area_scale or PLAIN_AREA_SCALE
    found = ConstantSet("derived", "", values, covariance, area_scale=measured)
    derived, interpretation = _as_the_paper_has_them(found, is_derived[:, 0] == 1, settings)
    joined = with_area_factor(joined, (derived.area_scale or measured) / measured)
    by_constant = ("scan_mode", "constant")
    calibration = joined.assign(
        constants=(by_constant, derived.values, described("constants; a is in seconds")),
        constants_covariance=(
            (*by_constant, "other_constant"),
            derived.covariance,
            described("covariance of the constants"),
        ),
        derived=(by_constant, is_derived, described("1 if derived, 0 if published")),
    ).assign_coords(scan_mode=list(MODES), constant=list(CONSTANTS), other_constant=list(CONSTANTS))
    calibration.attrs = {"reading": interpretation, "area_scale": derived.area_scale}
    reject(calibration, rejections(remarks))
    return inherit(calibration, [remarks])


def _as_the_paper_has_them(
    found: ConstantSet, has_own_a: Mask, settings: SamSettings
) -> tuple[ConstantSet, str]:
    """The set on the area scale of the nearest interpretation, and the name of that one.

    A mode without an `a` of its own takes the interpretation's.
    """
    nearest = min(INTERPRETATIONS, key=lambda name: distance_from(found, name)[has_own_a].sum())
    interpretation = nearest if settings.reading == "auto" else settings.reading
    paper = under_interpretation(load_constants(), interpretation)
    derived = on_area_scale(found, settings.area_scale or paper.area_scale or PLAIN_AREA_SCALE)
    derived.values[~has_own_a] = paper.values[~has_own_a]
    derived.covariance[~has_own_a] = paper.covariance[~has_own_a]
    return derived, interpretation


def _files(paths: list[Path]) -> list[Path]:
    files = dict.fromkeys(file for path in paths for file in find_files(path))
    return [file for file in files if file.suffix.lower() not in _LABEL_SUFFIXES]


def _points(
    purpose: str,
    runs: dict[str, Path],
    usual_level: str,
    settings: SamSettings,
    remarks: xr.Dataset,
) -> list[xr.Dataset]:
    points = []
    for name, path in runs.items():
        level = product.level if (product := parse_name(path)) else usual_level
        try:
            readings = read_telemetry(path, settings.rate_column)
        except InputError as error:
            reject(remarks, [(name, error.reason)])
            continue
        detector = lone_detector(readings, level, product.sol if product else 0)
        scans, _ = measure_table(readings, name, level, detector, settings)
        scans = flag_scans(find_intervals(scans), PURPOSES[purpose])
        if scans.dead_time.values[0] == UNCORRECTED:
            # m/z 44 loses tens of per cent to dead time.
            scans["signal"] = scans.signal.where(scans.mass != 44)
        found = region_points(scans, drift_correction=settings.drift_correction)
        if not found:
            absent = [r.name.lower() for r in (Role.SAMPLE, Role.BACKGROUND) if r not in scans.role]
            masses = ", ".join(map(str, PURPOSES[purpose]))
            reason = f"no {absent[0]}" if absent else f"one of m/z {masses} is missing or saturated"
            reject(remarks, [(name, reason)])
            continue
        inherit(remarks, [scans])
        use = ((), purpose, described("what the run calibrates", None))
        points += [point.assign(purpose=use) for point in found]
    return points


def _what_is_lacking(points: xr.Dataset) -> str:
    for purpose in PURPOSES:
        if "purpose" not in points or purpose not in points.purpose.values:
            return f"no usable {purpose} run"
    m45 = points.net.values[points.purpose.values == "pressure_series", equations.M45]
    if len(m45) < FEWEST_PRESSURES or m45.max() < LEAST_PRESSURE_RANGE * m45.min():
        return (
            f"the pressure series needs {FEWEST_PRESSURES} pressures or more, the highest at least "
            f"{LEAST_PRESSURE_RANGE} times the lowest"
        )
    return ""


def _constants(
    points: xr.Dataset, line: tuple[Numbers, Numbers], net: Numbers, shares: Numbers, kept: Numbers
) -> Numbers:
    """One mode's CONSTANTS. `kept` supplies those that the runs do not determine."""
    a, b = line
    pure, mixture = (points.purpose.values == purpose for purpose in ("pure_co2", "mixture"))
    corrected = net.copy()
    corrected[:, M22] *= a * net[:, M22] * points.m22_spread.values[:, None] + b
    summed = corrected * points.scans.values[:, None, None]
    m44_m22 = kept[CONSTANTS.index("m44_m22")]
    if (reads_m44 := _reads_m44(points)).any():
        m44_m22 = summed[reads_m44, _M44].sum(0) / summed[reads_m44, M22].sum(0)
    c, m22_m12 = equations.fragment_constants(summed[pure].sum(0), m44_m22)
    *f_major, f_co = equations.gas_constants(summed[mixture].sum(0), shares, c * m44_m22, m22_m12)
    f_co = np.where(shares[-1].real > 0, f_co, kept[CONSTANTS.index("f_co")])
    return np.array([a, b, c, *f_major, f_co, m22_m12, m44_m22])


def _reads_m44(points: xr.Dataset) -> np.ndarray:
    return (points.purpose.values == "pure_co2") & np.isfinite(points.net.values[:, _M44])


def _derive(
    points: xr.Dataset, runs: Calibration, published: ConstantSet, mode: int
) -> tuple[Floats, Floats, list[bool]]:
    """One mode's constants, their covariance, and which of them the runs determine."""
    net = np.nan_to_num(points.net.values)
    variance = np.nan_to_num(points.net_random_error.values) ** 2
    series = points.purpose.values == "pressure_series"
    spread = points.m22_spread.values[series, None]
    weight = equations.line_weights(net[series], np.sqrt(variance[series]))
    chi_square = equations.pressure_line(net[series, :, None], spread, weight)[2]
    variance[series] *= excess_variance(chi_square, int(series.sum()) - 2)
    true_ratio = getattr(runs.true_m22_m45, MODES[mode], None)
    # The regions of a run share its background.
    _, first, run = np.unique(points.file.values, return_index=True, return_inverse=True)
    background_variance = np.nan_to_num(points.background_error.values[first]) ** 2
    shares = np.array([getattr(runs.composition, gas) for gas in GASES])
    inputs = (net, np.zeros(background_variance.shape), shares, published.values[mode])
    ends = np.cumsum([part.size for part in inputs])

    def evaluate(columns: Numbers) -> Numbers:
        signals, offsets, gases, fallback = (
            part.reshape(*like.shape, -1)
            for part, like in zip(np.split(columns, ends[:-1]), inputs, strict=True)
        )
        signals = signals - offsets[run]
        slope, intercept, _ = equations.pressure_line(signals[series], spread, weight)
        scale = true_ratio or 1 / intercept
        return _constants(points, (slope * scale, intercept * scale), signals, gases, fallback)

    point = np.concatenate([part.ravel() for part in inputs])
    values, derivative = evaluate(point[:, None])[:, 0], jacobian(evaluate, point)
    independent = np.r_[
        variance.ravel(), background_variance.ravel(), (runs.composition_error * shares) ** 2
    ]
    by_runs, by_published = np.split(derivative, [ends[-2]], axis=1)
    covariance = (by_runs * independent) @ by_runs.T
    covariance += by_published @ published.covariance[mode] @ by_published.T
    if not true_ratio:
        # b is 1 by definition, whatever rounding leaves.
        values[1], covariance[1], covariance[:, 1] = 1, 0, 0
    for name, value in zip(CONSTANTS[1:], values[1:], strict=True):
        if not value > 0:
            raise IonmillError(
                f"sam.calibration: {name} comes out as {value:.3g} in {MODES[mode]} scans; "
                "do the runs hold the gases that the configuration says?"
            )
    kept = {"f_co": not runs.composition.CO, "m44_m22": not _reads_m44(points).any()}
    return values, covariance, [not kept.get(name) for name in CONSTANTS]
