"""Derive a set of constants from runs of known gas (Franz et al. 2015, section 3)."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from ionmill.common.files import find_files
from ionmill.common.provenance import described, inherit, note, reject, rejections
from ionmill.errors import InputError, IonmillError
from ionmill.sam.calibrate.points import join_points, region_points
from ionmill.sam.constants import CONSTANTS, ConstantSet, load_constants
from ionmill.sam.flag import flag_scans
from ionmill.sam.measure.step import UNCORRECTED, given_coefficients, measure_file
from ionmill.sam.model.intervals import Role, find_intervals
from ionmill.sam.model.names import GASES, MARKERS, MASSES, MODES
from ionmill.sam.model.net import M22, excess_variance
from ionmill.sam.model.ratios import Floats, Numbers, jacobian
from ionmill.sam.read.archive import parse_name
from ionmill.sam.settings import Calibration, SamSettings

#: Each kind of run, and the masses that it cannot do without.
PURPOSES = {"pressure_series": (22, 45), "pure_co2": (12, 22, 32), "mixture": MARKERS}
FEWEST_PRESSURES, LEAST_PRESSURE_RANGE = 3, 1.2
_LABEL_SUFFIXES = (".lbl", ".xml", ".fmt")
_M12, _M14, _M32, _M40, _M44, _M45 = map(MASSES.index, (12, 14, 32, 40, 44, 45))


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
    joined = join_points(points)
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
    by_constant = ("scan_mode", "constant")
    calibration = joined.assign(
        constants=(by_constant, values, described("constants; a is in seconds")),
        constants_covariance=(
            (*by_constant, "other_constant"),
            covariance,
            described("covariance of the constants"),
        ),
        derived=(by_constant, is_derived, described("1 if derived, 0 if published")),
    ).assign_coords(scan_mode=list(MODES), constant=list(CONSTANTS), other_constant=list(CONSTANTS))
    calibration.attrs = {}
    reject(calibration, rejections(remarks))
    return inherit(calibration, [remarks])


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
            scans = measure_file(path, name, level, settings, lambda: given_coefficients(settings))
        except InputError as error:
            reject(remarks, [(name, error.reason)])
            continue
        scans = flag_scans(find_intervals(scans), (0, 0), PURPOSES[purpose])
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
    m45 = points.net.values[points.purpose.values == "pressure_series", _M45]
    if len(m45) < FEWEST_PRESSURES or m45.max() < LEAST_PRESSURE_RANGE * m45.min():
        return (
            f"the pressure series needs {FEWEST_PRESSURES} pressures or more, the highest at least "
            f"{LEAST_PRESSURE_RANGE} times the lowest"
        )
    return ""


class _Equations:
    """One mode's constants as a function of all that has an error, for many inputs at once."""

    def __init__(self, points: xr.Dataset, runs: Calibration, mode: int) -> None:
        self.series, self.pure, self.mixture = (points.purpose.values == p for p in PURPOSES)
        self.reads_m44 = self.pure & np.isfinite(points.net.values[:, _M44])
        self.scans = points.scans.values[:, None]
        self.spread = points.m22_spread.values[:, None]
        self.true_ratio = getattr(runs.true_m22_m45, MODES[mode], None)
        self.has_co = runs.composition.CO > 0
        net, error = points.net.values[self.series], points.net_random_error.values[self.series]
        relative = (error / net)[:, [M22, _M45]]
        self.weight = (1 / ((net[:, _M45] / net[:, M22]) ** 2 * (relative**2).sum(1)))[:, None]

    def line(self, net: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        """Slope, intercept and chi-square of m45/m22 against m22: equation 2, but for a factor."""
        m22, m45 = net[self.series, M22], net[self.series, _M45]
        x, y, weight = m22 * self.spread[self.series], m45 / m22, self.weight
        mean_x, mean_y = ((weight * v).sum(0) / weight.sum() for v in (x, y))
        slope = (weight * (x - mean_x) * y).sum(0) / (weight * (x - mean_x) ** 2).sum(0)
        intercept = mean_y - slope * mean_x
        return slope, intercept, (weight * (y - intercept - slope * x) ** 2).sum(0)

    def constants(self, net: Numbers, shares: Numbers, published: Numbers) -> Numbers:
        slope, intercept, _ = self.line(net)
        scale = self.true_ratio or 1 / intercept
        a, b = slope * scale, intercept * scale
        m22 = net[:, M22] * (a * net[:, M22] * self.spread + b)

        def total(signal: Numbers, chosen: Numbers) -> Numbers:
            return np.asarray((self.scans * signal)[chosen].sum(0))

        m44_m22 = published[CONSTANTS.index("m44_m22")]
        if self.reads_m44.any():
            m44_m22 = total(net[:, _M44], self.reads_m44) / total(m22, self.reads_m44)
        c = total(net[:, _M32], self.pure) / (m44_m22 * total(m22, self.pure))
        m22_m12 = total(m22, self.pure) / total(net[:, _M12], self.pure)
        co2, argon, n2, o2, co = shares
        # Equation 1, solved for F.
        per_share = total(net[:, _M40], self.mixture) / argon
        f_co2 = co2 * per_share / total(m22, self.mixture)
        f_n2 = n2 * per_share / total(net[:, _M14], self.mixture)
        f_o2 = o2 * per_share / total(net[:, _M32] - c * m44_m22 * m22, self.mixture)
        f_co = published[CONSTANTS.index("f_co")]
        if self.has_co:
            f_co = co * per_share / total(net[:, _M12] - m22 / m22_m12, self.mixture)
        return np.array([a, b, c, f_co2, f_n2, f_o2, f_co, m22_m12, m44_m22])


def _derive(
    points: xr.Dataset, runs: Calibration, published: ConstantSet, mode: int
) -> tuple[Floats, Floats, list[bool]]:
    """One mode's constants, their covariance, and which of them the runs determine."""
    equations = _Equations(points, runs, mode)
    net = np.nan_to_num(points.net.values)
    variance = np.nan_to_num(points.net_random_error.values) ** 2
    chi_square = equations.line(net[..., None])[2]
    variance[equations.series] *= excess_variance(chi_square, int(equations.series.sum()) - 2)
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
        return equations.constants(signals - offsets[run], gases, fallback)

    point = np.concatenate([part.ravel() for part in inputs])
    values, derivative = evaluate(point[:, None])[:, 0], jacobian(evaluate, point)
    independent = np.r_[
        variance.ravel(), background_variance.ravel(), (runs.composition_error * shares) ** 2
    ]
    by_runs, by_published = np.split(derivative, [ends[-2]], axis=1)
    covariance = (by_runs * independent) @ by_runs.T
    covariance += by_published @ published.covariance[mode] @ by_published.T
    if not equations.true_ratio:
        # b is 1 by definition, whatever rounding leaves.
        values[1], covariance[1], covariance[:, 1] = 1, 0, 0
    for name, value in zip(CONSTANTS[1:], values[1:], strict=True):
        if not value > 0:
            raise IonmillError(
                f"sam.calibration: {name} comes out as {value:.3g} in {MODES[mode]} scans; "
                "do the runs hold the gases that the configuration says?"
            )
    kept = {"f_co": not equations.has_co, "m44_m22": not equations.reads_m44.any()}
    return values, covariance, [not kept.get(name) for name in CONSTANTS]
