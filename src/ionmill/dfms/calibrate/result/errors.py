"""Propagate the errors of the calibration to the ions, linearly.

All spectra share these errors. They are given by signal, row and independent mode: a square root
of their covariance, from which the error of any ratio or sum follows.
"""

import numpy as np

from ionmill.common.provenance import described
from ionmill.dfms.calibrate.fit import FitResult
from ionmill.dfms.calibrate.result.stored import Variables
from ionmill.dfms.identify.hypotheses import largest_changes
from ionmill.dfms.model.arrays import Floats
from ionmill.dfms.model.detection import inseparable
from ionmill.dfms.model.detector import ROWS
from ionmill.dfms.model.instrument import Mass
from ionmill.dfms.signal.coadd import CoaddedModel


def error_variables(result: FitResult, masses: list[Mass]) -> Variables:
    offset, leak = (f(result, masses).astype(np.float32) for f in (_offset_errors, _leak_errors))
    of_offset = "ions added to each spectrum by independent errors of the fitted offset"
    of_leak = "share of a spectrum's ions added by independent errors of shape and place"
    return {
        "learned_offset_error": (("ion", "row", "offset_mode"), offset, described(of_offset)),
        "learned_leak_error": (("ion", "row", "shape_mode"), leak, described(of_leak)),
    }


def _offset_errors(result: FitResult, masses: list[Mass]) -> Floats:
    """From the fixed pattern, in ions per spectrum."""
    ends = np.cumsum([0, *(modes.shape[1] for modes in result.pattern_modes)])
    equations, effects = {fit.mass.mass: fit.pattern_equations for fit in result.masses}, []
    for mass in masses:
        effects.append(np.zeros((len(mass.signals), len(ROWS), ends[-1])))
        for each in equations.get(mass.mass, []):
            row = each.model.data.row
            by_peak = each.response @ result.pattern_modes[row][each.pixels]
            effects[-1][:, row, ends[row] : ends[row + 1]] = mass.membership @ by_peak
    return _fewest_modes(np.concatenate(effects))


def _leak_errors(result: FitResult, masses: list[Mass]) -> Floats:
    """From the table's parameters and from doubtful peaks, as a share of a spectrum's ions."""
    errors = np.where(result.solution.errors > 0, result.solution.errors, np.inf)
    values, directions = np.linalg.eigh(result.covariance / np.outer(errors, errors))
    modes = result.solution.errors[:, None] * directions * np.sqrt(np.maximum(values, 0))
    equations, effects = {each.mass.mass: each for each in result.solution.equations}, []
    for mass in masses:
        effects.append(np.zeros((len(mass.signals), len(ROWS), len(errors))))
        total = np.full((len(ROWS), 1), 1e-9)
        for model, jacobian, _ in equations[mass.mass].spectra if mass.mass in equations else ():
            by_peak = _d_ions(model, jacobian) @ modes[equations[mass.mass].places]
            row, spectra = model.data.row, len(model.data.times)
            effects[-1][:, row] += spectra * mass.membership @ by_peak
            total[row] += spectra * np.abs(model.data.ions).sum()
        effects[-1] /= total
    kinds = np.concatenate(effects), _blends(masses), _undecided(result, masses)
    return _fewest_modes(np.concatenate(kinds, axis=2))


def _d_ions(model: CoaddedModel, jacobian: Floats) -> Floats:
    """By peak and parameter. As far as spectra locate themselves, they take up any shift."""
    response = model.data.response
    shift = model.d_shift - (response @ model.d_shift) @ model.templates
    as_shift = jacobian @ shift / (shift @ model.d_shift + 1e-30)
    return response @ (jacobian - model.data.located * np.outer(as_shift, model.d_shift)).T


def _blends(masses: list[Mass]) -> Floats:
    """A mode for each inseparable found peak: as many ions again may be its own."""
    names = [name for mass in masses for name in mass.signals]
    pairs = [pair for mass in masses for pair in inseparable(mass)]
    modes = np.zeros((len(names), len(ROWS), len(pairs)))
    for mode, (listed, found) in enumerate(pairs):
        modes[names.index(listed.signal), :, mode] = -found.share
        if found.signal:
            modes[names.index(found.signal), :, mode] = found.share
    return modes


def _undecided(result: FitResult, masses: list[Mass]) -> Floats:
    """A mode for each mass with an open alternative. The other explanation lies at 2σ."""
    names = [name for mass in masses for name in mass.signals]
    changes = largest_changes(result.open_alternatives)
    modes = np.zeros((len(names), len(ROWS), len(changes)))
    for mode, by_signal in enumerate(changes.values()):
        for signal, change in by_signal.items():
            modes[names.index(signal), :, mode] = change.of_spectrum / 2
    return modes


def _fewest_modes(effects: Floats) -> Floats:
    """By QR: the same covariance from no more modes than signals and rows, and at least one."""
    flat = effects.reshape(len(effects) * len(ROWS), -1)
    triangle = np.linalg.qr(np.column_stack([flat, np.zeros(len(flat))]).T, mode="r")
    return np.asarray(triangle).T.reshape(len(effects), len(ROWS), -1)
