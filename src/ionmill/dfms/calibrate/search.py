"""Find p0 to a pixel or so. It is unknown by more than the spacing of neighbouring ions, so the
whole pattern of ions, over all masses and many spectra, must fit."""

from dataclasses import dataclass

import numpy as np

from ionmill.dfms.model.arrays import Floats, Indices, Singles
from ionmill.dfms.model.detector import PIXELS
from ionmill.dfms.model.instrument import START_SHAPE

#: A larger change of p0 between epochs, in pixels, is a step.
LARGEST_DRIFT = 4

# Scores and costs are log likelihoods. One mass of one stack scores at most about 40.
_STEP_COST, _DRIFT_COST, _SLOPE_COST = 45.0, 2.5, 5.0
_SLOPES = np.linspace(-2.0, 2.0, 41)  # pixels per °C
_SCATTER = 1.2  # pixels


@dataclass
class Track:
    #: By epoch: p0 at the reference temperature, and how many steps came before.
    level: Floats
    segment: Indices
    slope: float
    #: By segment: how much better its p0 scores than any that is another ion's distance away.
    margin: Floats


def double_gaussian(x: Floats, core: float, wing: float, share: float) -> Floats:
    """A peak of unit area (De Keyser et al. 2019b)."""
    narrow, wide = np.exp(-((x / core) ** 2)) / core, np.exp(-((x / wing) ** 2)) / wing
    return ((1 - share) * narrow + share * wide) / np.sqrt(np.pi)


def pattern_scores(whitened: Singles, offsets: Floats, trials: Floats) -> Singles:
    """How well ions at `offsets` from each trial p0 explain each spectrum. The best scores 0."""
    # Each trial is the best of its thirds, or the rounding of p0 would outweigh a weak neighbour.
    thirds = np.arange(3 * len(trials)) / 3 + trials[0] - 1 / 3
    first = max(int(trials[0] + offsets.min()) - 20, 0)
    pixels = np.arange(first, min(int(trials[-1] + offsets.max()) + 20, PIXELS))
    # On the grid of thirds, a template is a stretch of one table.
    distance = 3 * (pixels[:, None] + 1 - trials[0]).astype(int) + 1 - np.arange(len(thirds))
    table = np.arange(distance.min(), distance.max() + 1) / 3 - offsets[:, None]
    shapes = double_gaussian(table, *START_SHAPE[1:])
    shapes = np.where(shapes > 1e-9, shapes, 0).astype(np.float32)
    templates, overlap = shapes[:, distance - distance.min()], shapes @ shapes.T / 3
    scores = np.empty((len(whitened), len(trials)), np.float32)
    for start in range(0, len(whitened), 64):
        matches = whitened[start : start + 64, first : pixels[-1] + 1] @ templates
        by_third = _explained(matches, overlap)
        explained = np.maximum(np.maximum(by_third[:, ::3], by_third[:, 1::3]), by_third[:, 2::3])
        best = explained.max(axis=1, keepdims=True, initial=0)
        # Δχ²/2 for a weak stack. It levels off, so that no strong peak outvotes the rest.
        scores[start : start + 64] = -10 * np.log1p((best - explained) / (20 + 0.02 * best))
    return scores


def allow_scatter(scores: Singles) -> Singles:
    """Let each stack lie a little off the trial, at a cost."""
    allowed = scores.copy()
    for pixels in range(1, LARGEST_DRIFT + 2):
        moved = scores - np.float32(pixels**2 / (2 * _SCATTER**2))
        np.maximum(allowed[:, pixels:], moved[:, :-pixels], out=allowed[:, pixels:])
        np.maximum(allowed[:, :-pixels], moved[:, pixels:], out=allowed[:, :-pixels])
    return allowed


def row_distance(first: Singles, second: Singles) -> int:
    """By how many pixels the scores of the second LEDA row lie above those of the first."""
    likelihoods = np.exp(first / 4), np.exp(second / 4)
    first, second = (each - each.mean(axis=1, keepdims=True) for each in likelihoods)
    products = first.T @ second
    return max(sorted(range(-12, 13), key=abs), key=lambda pixels: np.trace(products, pixels))


def follow(scores: Singles, epoch: Indices, warming: Floats, trials: Floats) -> Track:
    """The best path of p0 through the epochs, over all slopes against temperature.

    `epoch` rises from 0, and `warming` is each stack's temperature less the reference.
    """
    rows = np.split(np.arange(len(epoch)), np.flatnonzero(np.diff(epoch)) + 1)
    total = np.zeros((len(_SLOPES), len(trials)), dtype=np.float32)
    for stacks in rows:
        total = _best_arrival(total) + _shifted(scores[stacks], np.outer(warming[stacks], _SLOPES))
    slope = _SLOPES[np.argmax(total.max(axis=1) - _SLOPE_COST * np.abs(_SLOPES))]

    by_epoch = np.concatenate(
        [_shifted(scores[stacks], slope * warming[stacks, None]) for stacks in rows]
    )
    totals = by_epoch.copy()
    for index in range(1, len(totals)):
        totals[index] += _best_arrival(totals[index - 1 : index])[0]
    path = np.full(len(totals), totals[-1].argmax())
    for index in range(len(totals) - 2, -1, -1):
        path[index] = np.argmax(
            totals[index] - _move_cost(np.arange(len(trials)) - path[index + 1])
        )
    segment = np.concatenate([[0], np.cumsum(np.abs(np.diff(path)) > LARGEST_DRIFT)])

    moves = np.arange(1 - len(trials), len(trials))
    moved = np.take_along_axis(by_epoch, np.clip(path[:, None] + moves, 0, len(trials) - 1), axis=1)
    sums = np.add.reduceat(moved, np.flatnonzero(np.diff(segment, prepend=-1)))
    far = np.abs(moves) > LARGEST_DRIFT
    return Track(
        trials[path],
        segment,
        float(slope),
        sums[:, ~far].max(axis=1) - sums[:, far].max(axis=1, initial=-1e9),
    )


def _explained(matches: np.ndarray, overlap: np.ndarray) -> Singles:
    """The χ² that areas of 0 or more take off, by coordinate descent. The first axis is the ion."""
    areas = np.zeros_like(matches)
    for ion in list(range(len(overlap))) * 4:
        unexplained = matches[ion] - np.tensordot(overlap[ion], areas, 1)
        areas[ion] = np.maximum(areas[ion] + unexplained / overlap[ion, ion], 0)
    return (areas * (2 * matches - np.tensordot(overlap, areas, 1))).sum(axis=0)


def _move_cost(pixels: Indices | int) -> Floats:
    return np.where(np.abs(pixels) > LARGEST_DRIFT, _STEP_COST, _DRIFT_COST * np.square(pixels))


def _best_arrival(totals: Singles) -> Singles:
    best = np.maximum(totals, totals.max(axis=1, keepdims=True) - _STEP_COST)
    for pixels in range(1, LARGEST_DRIFT + 1):
        moved = totals - _DRIFT_COST * pixels**2
        np.maximum(best[:, pixels:], moved[:, :-pixels], out=best[:, pixels:])
        np.maximum(best[:, :-pixels], moved[:, pixels:], out=best[:, :-pixels])
    return best


def _shifted(scores: Singles, shifts: Floats) -> Singles:
    """The sum over stacks of the score at each trial plus a shift, for each column of shifts."""
    pixels = np.rint(shifts).astype(int)
    reach = np.abs(pixels).max()
    padded = np.empty((len(scores), scores.shape[1] + 2 * reach), dtype=np.float32)
    # Beyond the range that is searched, nothing fits.
    padded[:] = scores.min(axis=1, keepdims=True)
    padded[:, reach : reach + scores.shape[1]] = scores
    views = np.lib.stride_tricks.sliding_window_view(padded, scores.shape[1], axis=1)
    return views[np.arange(len(scores))[:, None], reach + pixels].sum(axis=0)
