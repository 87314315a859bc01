"""Sums of spectra that are close in time and temperature: most are too weak to calibrate on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ionmill.dfms.model.arrays import Floats, Indices, Mask, Times
from ionmill.dfms.model.detector import PIXELS, ROWS
from ionmill.dfms.signal.prepared import Prepared

# Whole multiples of this add up exactly, so a sum does not depend on the order of its spectra.
_QUANTUM = np.float32(2.0**-14)


@dataclass
class Stacks:
    """Each sums the spectra of one mass in one block. They are in the order of the blocks."""

    block: Indices
    mass: Floats
    time: Times
    temperature: Floats
    #: By stack and row.
    spectra: Floats
    with_offset_step: Floats
    noise: Floats
    #: By stack, row and pixel.
    ions: NDArray[np.float32]


def stack(source: Prepared, indices: Indices, blocks: Indices) -> Stacks:
    """Sum some records by their blocks. A row with no gain, or with an offset step, is left out."""
    records = source.records.iloc[indices]
    masses, mass_index = np.unique(records["commanded_mass"], return_inverse=True)
    keys, target = np.unique(blocks * len(masses) + mass_index, return_inverse=True)
    ions = np.empty((len(keys), len(ROWS), PIXELS), dtype=np.float32)
    variance = np.zeros((len(source.records), len(ROWS)))
    stepped = np.zeros(variance.shape, dtype=bool)
    place = np.zeros(len(source.records), dtype=np.intp)
    # One mass at a time, since exact sums take twice the memory.
    for index in range(len(masses)):
        of_mass = indices[mass_index == index]
        stacks, place[of_mass] = np.unique(target[mass_index == index], return_inverse=True)
        sums = np.zeros((len(stacks), len(ROWS), PIXELS))
        for batch in source.batches(of_mass):
            stepped[batch.indices] = batch.offset_step >= source.offset.CLEAR_STEP
            usable = np.isfinite(batch.noise) & ~stepped[batch.indices]
            variance[batch.indices] = np.where(usable, batch.noise**2, 0.0)
            batch.ions[~usable] = 0
            whole, places = np.rint(batch.ions / _QUANTUM), place[batch.indices]
            order = np.argsort(places, kind="stable")
            for rows in np.split(order, np.flatnonzero(np.diff(places[order])) + 1):
                sums[places[rows[0]]] += whole[rows].sum(axis=0, dtype=float)
        ions[stacks] = sums * _QUANTUM

    def total(values: NDArray[np.floating] | Mask) -> Floats:
        return np.bincount(target, values, len(keys)).astype(float)

    count = np.bincount(target)
    start = records["time"].to_numpy().min()
    elapsed = (records["time"].to_numpy() - start) / np.timedelta64(1, "s")
    return Stacks(
        block=keys // len(masses),
        mass=masses[keys % len(masses)],
        time=start + np.rint(total(elapsed) / count).astype("timedelta64[s]"),
        temperature=total(records["known_temperature"].to_numpy()) / count,
        spectra=np.column_stack([total(row > 0) for row in variance[indices].T]),
        with_offset_step=np.column_stack([total(row) for row in stepped[indices].T]),
        noise=np.sqrt(np.column_stack([total(row) for row in variance[indices].T])),
        ions=ions,
    )
