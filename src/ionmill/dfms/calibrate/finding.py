"""Find further peaks in what the pools leave unexplained, and drop those that do not hold."""

import numpy as np

from ionmill.dfms.calibrate.pools import PLACES, PoolModel, paired
from ionmill.dfms.calibrate.search import double_gaussian
from ionmill.dfms.calibrate.shape import SHARED, Equations, Solution
from ionmill.dfms.model.arrays import Floats, Indices, Mask
from ionmill.dfms.model.instrument import START_SHAPE, Mass, Peak
from ionmill.dfms.model.ions import BLEND_PIXELS, MAX_IONS_PER_MASS, PAPER_SIGNALS
from ionmill.dfms.model.peak_kernels import PULSE_FACTOR
from ionmill.dfms.model.peak_rows import BELOW_P0, WINDOW
from ionmill.dfms.signal.peaks import PeakFit

#: The significance from which a peak is an ion. Noise gives one in a hundred surveys.
CLEAR_ION = 4.5
# Beside an ion of the paper, a fainter peak is fitted too: leaving it out would cost more.
_SUSPECT, _BESIDE_PIXELS = 3.0, 11.0
# Peaks that are added together are this far apart, in pixels.
_INDEPENDENT = 14.0
_CROWDED = 4.5


def leftovers(equations: Equations, solution: Solution) -> Floats:
    """The significance of a further peak at each of PLACES, whatever is learned of the rest."""
    step = solution.step[equations.index]
    match, power = np.zeros((2, len(PLACES)))
    coupling = np.zeros((len(step), len(PLACES)))
    for model, jacobian, residual in zip(
        equations.models, equations.jacobians, equations.residuals, strict=True
    ):
        peaks = model.further_peaks()
        weighted = model.precision @ peaks
        match += paired(residual - step @ jacobian) @ weighted
        power += (peaks * weighted).sum(axis=0)
        coupling += paired(jacobian) @ weighted
    covariance = solution.covariance[np.ix_(equations.index, equations.index)]
    absorbed = equations.weight * (coupling * (covariance @ coupling)).sum(axis=0)
    return match / np.sqrt(np.maximum(power - absorbed, 0.02 * power) + 1e-9 * np.max(power))


def beside_a_target(mass: Mass, places: Floats | Indices) -> Mask:
    is_target = np.array([peak.signal in PAPER_SIGNALS for peak in mass.peaks], dtype=bool)
    return distance_to_nearest(places, mass.offsets[is_target]) < _BESIDE_PIXELS


def _needed(mass: Mass, places: Floats) -> Floats:
    """The significance that a peak needs at each place. Small errors of shape mimic close ones."""
    listed = mass.offsets[[not peak.is_found for peak in mass.peaks]]
    is_suspect = beside_a_target(mass, places) & (
        distance_to_nearest(places, listed) > _CROWDED - 1
    )
    return np.where(is_suspect, _SUSPECT, CLEAR_ION)


def add_peaks(equations: Equations, solution: Solution, significance: Floats) -> bool:
    """Add the clearest of the `leftovers`. Gives whether there was one."""
    mass, places = equations.mass, PLACES / equations.models[0].zoom_factor
    needed = _needed(mass, places)
    is_free = distance_to_nearest(places, mass.offsets) >= BLEND_PIXELS
    # What has twice failed to hold is not tried again.
    is_free &= (np.abs(places[:, None] - mass.dropped) < _CROWDED).sum(axis=1) < 2
    # A strong peak that is not yet fitted raises false ones around it.
    needed = np.maximum(needed, 0.1 * np.abs(significance).max())
    # So does a peak whose shape or place is still far off.
    mended = equations.chi2 - equations.freedom * equations.reduced_chi2(solution.step)
    is_near = distance_to_nearest(places, mass.offsets) < _INDEPENDENT
    needed = np.maximum(needed, 0.3 * np.sqrt(max(mended, 0)) * is_near)
    remaining = np.where(is_free & (significance > needed), significance, 0)
    before = len(mass.peaks)
    while remaining.max() > 0 and len(mass.peaks) < MAX_IONS_PER_MASS:
        best = int(remaining.argmax())
        _make_room(mass, places[best])
        mass.peaks.append(Peak(float(mass.mz_at(places[best])), "", is_found=True))
        mass.peaks[-1].significance = float(significance[best])
        if not before:
            mass.peaks[-1].share, mass.peaks[-1].share_variance = 0.5, 0.5**2
            mass.ions, mass.ions_variance = 0.0, 1e12
        remaining[np.abs(places - places[best]) < _INDEPENDENT] = 0
    mass.peaks.sort(key=lambda peak: peak.mz)
    return len(mass.peaks) > before


def _make_room(mass: Mass, place: float) -> None:
    """A found peak that stood for two lay between them."""
    for peak, offset in zip(mass.peaks, mass.offsets, strict=True):
        if peak.is_found and abs(offset - place) < _CROWDED:
            peak.mz = float(mass.mz_at(offset + np.sign(offset - place)))


def weigh_peaks(equations: Equations, solution: Solution) -> None:
    """Set each peak's significance, with the errors of the shape that all masses share."""
    step = solution.step[equations.index]
    weights = np.array([1 / model.ion_variance for model in equations.models])
    variance = 1 / weights.sum(axis=0)
    ions, by_parameter = 0.0, 0.0
    for model, jacobian, residual, share in zip(
        equations.models, equations.jacobians, equations.residuals, weights * variance, strict=True
    ):
        ions += share * (model.pool.ions + model.to_ions @ paired(residual - step @ jacobian))
        by_parameter += share * (paired(jacobian[:SHARED]) @ model.to_ions.T)
    variance += (by_parameter * (solution.covariance[:SHARED, :SHARED] @ by_parameter)).sum(axis=0)
    for peak, significance in zip(equations.mass.peaks, ions / np.sqrt(variance), strict=True):
        peak.significance = float(significance)


def drop_peak(mass: Mass) -> bool:
    """Drop the found peak that holds least, if one does not. Gives whether one went.

    A found peak that runs into a listed one is kept at the least distance that can be fitted.
    """
    if not mass.peaks:
        return False
    offsets = mass.offsets
    is_found = np.array([peak.is_found for peak in mass.peaks], dtype=bool)
    significance = np.array([peak.significance for peak in mass.peaks])
    needed = _needed(mass, offsets) - 0.7
    is_doubtful = (significance < needed) | (offsets < PLACES[0] - 4) | (offsets > PLACES[-1] + 4)
    for index in np.flatnonzero(is_found):
        gaps = offsets[index] - offsets
        gaps[index] = np.inf
        nearest = int(np.abs(gaps).argmin())
        if is_found[nearest]:
            is_doubtful[index] |= abs(gaps[nearest]) < BLEND_PIXELS - 0.5
        elif abs(gaps[nearest]) < BLEND_PIXELS:
            place = offsets[nearest] + np.copysign(BLEND_PIXELS, gaps[nearest])
            mass.peaks[index].mz = float(mass.mz_at(place))
            is_doubtful[index] |= (
                np.sum(np.abs(place - offsets[~is_found]) < BLEND_PIXELS - 0.5) > 0
            )
    is_doubtful &= [not peak.is_expected for peak in mass.peaks]
    doubtful = np.flatnonzero(is_found & is_doubtful)
    if len(doubtful):
        weakest = doubtful[significance[doubtful].argmin()]
        mass.dropped.append(float(offsets[weakest]))
        del mass.peaks[weakest]
    mass.peaks.sort(key=lambda peak: peak.mz)
    return bool(len(doubtful))


def inseparable(mass: Mass) -> list[tuple[Peak, Peak]]:
    """Each listed peak that a found one presses against, with that one."""
    placed = list(zip(mass.peaks, mass.offsets, strict=True))
    return [
        (listed, found)
        for listed, here in placed
        for found, there in placed
        if found.is_found and not listed.is_found and abs(here - there) < BLEND_PIXELS + 0.5
    ]


def learn_composition(mass: Mass, fit: PeakFit, trust: Floats, *, is_guided: bool) -> None:
    """Set each peak's usual share of a spectrum, and how much that and the total vary."""
    if not mass.peaks or not (trust > 0).any():
        return
    ions, covariance = fit.ions[trust > 0], fit.ion_covariance[trust > 0]
    weights, total = trust[trust > 0], ions.sum(axis=1)
    total_noise = np.average(covariance.sum(axis=(1, 2)), weights=weights)
    mass.ions = max(float(np.average(total, weights=weights)), 0.0)
    variance = np.average((total - mass.ions) ** 2, weights=weights) - total_noise
    mass.ions_variance = max(float(variance), 0.1 * mass.ions**2, 1e-6)

    shares = np.maximum(weights @ ions, 0) + 1e-9
    shares = np.maximum(shares / shares.sum(), 1e-4)
    # A few very strong spectra must not decide alone.
    weights = weights / (total**2 + 4 * mass.ions**2 + 10 * total_noise)
    noise = np.einsum("nkk->nk", covariance) + PULSE_FACTOR * np.abs(total[:, None]) * shares
    excess = (ions - total[:, None] * shares) ** 2 - noise
    # Without guidance, the scatter of p0 looks like a change of composition. Too free a
    # composition lets a peak pass for its neighbour, and so confirms itself.
    most = is_guided * (np.minimum(shares, 1 - shares) + 0.02) ** 2
    variances = np.clip(weights @ excess / (weights @ total**2), 0, most)
    for peak, share, variance in zip(mass.peaks, shares, variances, strict=True):
        least = (0.4 * share * (1 - share)) ** 2 + 0.01**2
        peak.share, peak.share_variance = float(share), float(max(variance, least))


def best_dispersion(models: list[PoolModel]) -> float:
    """The factor on the nominal dispersion that puts a heavy mass's listed ions on its peaks."""
    factors = np.arange(0.55, 1.11, 0.01)
    mass = models[0].pool.mass
    distance = np.arange(WINDOW) - BELOW_P0 - np.outer(factors, mass.offsets)[..., None]
    shapes = double_gaussian(distance, *START_SHAPE[1:])
    signal = sum(model.pool.signal / model.pool.noise_variance for model in models)
    precision = sum(1 / model.pool.noise_variance for model in models)
    matches = np.maximum(shapes @ signal, 0)
    explained = (matches**2 / (shapes**2).sum(axis=2)).sum(axis=1) / precision
    nominal = explained[np.abs(factors - 1).argmin()]
    is_better = explained.max() > max(1.1 * nominal, nominal + CLEAR_ION**2)
    return float(factors[explained.argmax()]) if is_better else 1.0


def distance_to_nearest(places: Floats | Indices, others: Floats) -> Floats:
    return np.abs(places[:, None] - others).min(axis=1, initial=np.inf)
