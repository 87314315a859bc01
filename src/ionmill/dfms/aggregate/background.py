"""The spacecraft's own gas, as measured in the period `dfms.background`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ionmill.dfms.flag.by_mass import MassRates
from ionmill.dfms.flag.quality import shows_background
from ionmill.dfms.model.arrays import Floats, Indices, Mask


@dataclass(frozen=True)
class Background:
    """By spectrum, row and ion. The rate and error are 0 where it is not `known`."""

    rate: Floats
    error: Floats
    known: Mask


def background_of(block: MassRates, qc: NDArray[np.integer], mode: Indices) -> Background:
    """The mean rate of each row and ion in the period, for the spectra of the same mode.

    `qc` and `mode` run over all spectra. The error is the larger of the propagated one, and that
    from the period's scatter.
    """
    shape, mode = block.rate.shape, mode[block.spectra]
    background = Background(np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=bool))
    in_period = shows_background(qc[block.spectra])[..., None] & np.isfinite(block.rate)
    for each in np.unique(mode[in_period.any(axis=(1, 2))]):
        same = mode == each
        used = in_period[same]
        n = np.maximum(used.sum(axis=0), 1)
        mean = block.rate[same].sum(axis=0, where=used) / n
        propagated = (block.error[same] ** 2).sum(axis=0, where=used) / n
        scatter = ((block.rate[same] - mean) ** 2).sum(axis=0, where=used) / np.maximum(n - 1, 1)
        background.rate[same] = mean
        background.error[same] = np.sqrt(np.maximum(propagated, scatter) / n)
        background.known[same] = used.any(axis=0)
    return background
