"""Find the peaks of ions that are not listed, by stepwise regression on the co-added residuals.

Such an ion can also be taken for its listed neighbour. Each spectrum then locates itself by the
wrong peak, and a spurious peak is found where the listed ion really is. The fit is good, and only
the mass's p0, which lies apart from that of the others, shows the misassignment.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ionmill.dfms.calibrate.gauss_newton import Equations, Solution
from ionmill.dfms.model.arrays import Floats, Indices, Mask
from ionmill.dfms.model.detection import (
    CLEAR_ION,
    NEIGHBOURING,
    OVERLAPPING,
    PLACES,
    REJECTIONS,
    nearest,
)
from ionmill.dfms.model.instrument import UNKNOWN_VARIANCE, Instrument, Mass, Peak
from ionmill.dfms.model.ions import BLEND_PIXELS, MAX_IONS_PER_MASS, PAPER_SIGNALS
from ionmill.dfms.signal.coadd import binned

#: In pixels, for the p0 of a mass against the others: half the distance of listed ions; and much
#: less where a found peak of this share of the ions may be the listed one.
MISASSIGNED, MISASSIGNED_BESIDE, _RIVAL_SHARE = 3.0, 1.0, 0.05

# Beside an ion of the paper a fainter peak is fitted too, as leaving it out would cost more; but
# not within one width of a listed ion, where small errors of shape mimic one.
_FAINT_ION, _MIMICKED = 3.0, 3.5
# A peak is dropped only this far below the significance that adds it, or it would come and go.
_HYSTERESIS = 0.7
# Peaks share their wings within so many pixels.
_INDEPENDENT = 14.0
# A peak that is not yet fitted, and a wrong shape, raise side lobes of up to these fractions.
_PEAK_SIDE_LOBE, _SHAPE_SIDE_LOBE = 0.1, 0.3
# A linearised parameter is not believed to absorb all of a peak: this much of its χ² remains.
_LEAST_UNABSORBED = 0.02


def assess_peaks(instrument: Instrument, solution: Solution) -> Instrument:
    """After a step: give each peak its significance, and keep found ones off the listed."""
    return instrument.with_masses(
        _kept_apart(_with_significances(instrument.masses[each.mass.mass], each, solution))
        for each in solution.equations
    )


def residual_significance(equations: Equations, solution: Solution) -> Floats:
    """Of one more peak at each of PLACES, in σ: a matched filter, with all parameters free."""
    step = solution.step[equations.places]
    match, power = np.zeros((2, len(PLACES)))
    coupling = np.zeros((len(step), len(PLACES)))
    for model, jacobian, residual in equations.spectra:
        peaks = model.unit_peaks(PLACES)
        weighted = model.projection.precision @ peaks
        match += binned(residual - step @ jacobian) @ weighted
        power += (peaks * weighted).sum(axis=0)
        coupling += binned(jacobian) @ weighted
    covariance = solution.covariance[np.ix_(equations.places, equations.places)]
    absorbed = equations.weight * (coupling * (covariance @ coupling)).sum(axis=0)
    remaining = np.maximum(power - absorbed, _LEAST_UNABSORBED * power)
    return match / np.sqrt(remaining + 1e-9 * power.max())


def _with_significances(mass: Mass, equations: Equations, solution: Solution) -> Mass:
    """Give each peak its mean area over its error, which includes that of the shared parameters."""
    step, is_shared = solution.step[equations.places], np.isin(equations.places, solution.shared)
    variance = 1 / sum(1 / model.projection.ion_variance for model in equations.models)
    ions, derivatives = np.zeros(len(mass.peaks)), np.zeros((is_shared.sum(), len(mass.peaks)))
    for model, jacobian, residual in equations.spectra:
        _, to_ions, own_variance = model.projection
        weight = variance / own_variance
        ions += weight * (model.data.ions + to_ions @ binned(residual - step @ jacobian))
        derivatives += weight * (binned(jacobian[is_shared]) @ to_ions.T)
    covariance = solution.covariance[np.ix_(solution.shared, solution.shared)]
    errors = np.sqrt(variance + (derivatives * (covariance @ derivatives)).sum(axis=0))
    peaks = (replace(p, significance=s) for p, s in zip(mass.peaks, ions / errors, strict=True))
    return replace(mass, peaks=tuple(peaks))


def _kept_apart(mass: Mass) -> Mass:
    """Hold each found peak at the least distance from a listed one that can be fitted."""
    listed, peaks = mass.offsets[~mass.is_found], list(mass.peaks)
    for index in np.flatnonzero(mass.is_found & (nearest(mass.offsets, listed) < BLEND_PIXELS)):
        neighbour = listed[np.abs(listed - mass.offsets[index]).argmin()]
        place = neighbour + np.copysign(BLEND_PIXELS, mass.offsets[index] - neighbour)
        peaks[index] = replace(peaks[index], mz=float(mass.mz_at(place)))
    return replace(mass, peaks=tuple(peaks))


def without_weakest_peak(mass: Mass) -> Mass | None:
    """Backward elimination. None if all found peaks are significant, in range and resolved."""
    offsets, significance = mass.offsets, np.array([peak.significance for peak in mass.peaks])
    gaps = np.abs(offsets[:, None] - offsets) + np.diag(np.full(len(offsets), np.inf))
    is_doubtful = significance < _threshold(mass, offsets) - _HYSTERESIS
    is_doubtful |= gaps.min(axis=1, initial=np.inf) < BLEND_PIXELS - 0.5
    is_doubtful |= nearest(offsets, PLACES) > OVERLAPPING
    is_doubtful &= np.array([p.is_found and not p.is_expected for p in mass.peaks], dtype=bool)
    if not is_doubtful.any():
        return None
    weakest = np.where(is_doubtful, significance, np.inf).argmin()
    peaks = mass.peaks[:weakest] + mass.peaks[weakest + 1 :]
    return replace(mass, peaks=peaks, rejected=(*mass.rejected, offsets[weakest]))


def with_further_peaks(
    mass: Mass, equations: Equations, solution: Solution, significance: Floats
) -> Mass | None:
    """Forward selection from the `residual_significance`. None if no peak is significant."""
    places = PLACES / equations.models[0].zoom_factor
    distance = nearest(places, mass.offsets)
    misfit = np.sqrt(max(equations.chi2_decrease(solution.step), 0)) * (distance < _INDEPENDENT)
    side_lobes = np.maximum(_PEAK_SIDE_LOBE * np.abs(significance).max(), _SHAPE_SIDE_LOBE * misfit)
    is_open = significance > np.maximum(_threshold(mass, places), side_lobes)
    rejections = (np.abs(places[:, None] - mass.rejected) < OVERLAPPING).sum(axis=1)
    is_open &= (distance >= BLEND_PIXELS) & (rejections < REJECTIONS)

    peaks = list(mass.peaks)
    while is_open.any() and len(peaks) < MAX_IONS_PER_MASS:
        best = np.where(is_open, significance, 0).argmax()
        # A found peak that stood for two lay between them, and makes room by a pixel.
        away = mass.offsets - places[best]
        for index in np.flatnonzero(mass.is_found & (np.abs(away) < OVERLAPPING)):
            mz = mass.mz_at(mass.offsets[index] + np.sign(away[index]))
            peaks[index] = replace(peaks[index], mz=float(mz))
        peaks.append(Peak(float(mass.mz_at(places[best])), "", is_found=True))
        is_open &= np.abs(places - places[best]) >= _INDEPENDENT
    if len(peaks) == len(mass.peaks):
        return None
    grown = replace(mass, peaks=tuple(sorted(peaks, key=lambda peak: peak.mz)))
    return grown if mass.peaks else of_unknown_composition(grown)


def of_unknown_composition(mass: Mass) -> Mass:
    """With priors that allow any number of ions, in any proportion."""
    peaks = (replace(p, share=1 / len(mass.peaks), share_variance=0.5**2) for p in mass.peaks)
    return replace(mass, peaks=tuple(peaks), ions_variance=UNKNOWN_VARIANCE)


def aligned_masses(instrument: Instrument) -> list[Mass]:
    """Those whose listed ions must agree on p0. Heavy masses have optics of their own."""
    return [mass for mass in instrument.masses.values() if mass.is_listed and not mass.is_heavy]


def misassigned(masses: list[Mass]) -> dict[float, float]:
    """Of the masses whose p0 lies too far from the others' median: by how many pixels."""
    found = {}
    for mass in masses:
        others = [float(other.p0_offset) for other in masses if other is not mass]
        distance = float(mass.p0_offset - np.median(others)) if others else 0.0
        rivals = mass.offsets[mass.is_found & [peak.share > _RIVAL_SHARE for peak in mass.peaks]]
        has_rival = (nearest(rivals, mass.offsets[~mass.is_found]) < NEIGHBOURING).any()
        if abs(distance) > (MISASSIGNED_BESIDE if has_rival else MISASSIGNED):
            found[mass.mass] = distance
    return found


def realigned(instrument: Instrument, wrong: Collection[float]) -> Instrument:
    """With one p0 for all `aligned_masses`, and only the listed peaks at the `wrong` ones."""
    masses = aligned_masses(instrument)
    common = np.median([float(mass.p0_offset) for mass in masses])
    for index, mass in enumerate(masses):
        if mass.mass in wrong:
            listed = tuple(replace(p, mz=p.exact_mz or p.mz) for p in mass.peaks if not p.is_found)
            masses[index] = replace(mass, peaks=listed, rejected=())
    instrument = instrument.with_masses(replace(mass, p0_offset=0.0) for mass in masses)
    return replace(instrument, p0=instrument.p0 + common)


def beside_paper_ion(mass: Mass, places: Floats | Indices) -> Mask:
    of_paper = np.array([peak.signal in PAPER_SIGNALS for peak in mass.peaks], dtype=bool)
    return nearest(places, mass.offsets[of_paper]) < NEIGHBOURING


def _threshold(mass: Mass, places: Floats) -> Floats:
    """The significance that a peak needs at each place."""
    is_resolved = nearest(places, mass.offsets[~mass.is_found]) > _MIMICKED
    return np.where(beside_paper_ion(mass, places) & is_resolved, _FAINT_ION, CLEAR_ION)
