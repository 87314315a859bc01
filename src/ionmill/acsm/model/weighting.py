"""The columns of an organic matrix (run × m/z), as source apportionment weighs them."""

import numpy as np
from numpy.typing import NDArray

from ionmill.acsm.model.noise import Floats

# Where fragmentation tables put water and CO in proportion to CO2.
_MAY_COPY_44 = (16, 17, 18, 19, 20, 28)
_COPY_TOLERANCE = 0.01


def signal_to_noise(values: Floats, errors: Floats) -> Floats:
    """√(Σ x² / Σ σ²) of each column."""
    return np.sqrt(np.einsum("ij,ij->j", values, values) / np.einsum("ij,ij->j", errors, errors))


def copies_of_44(mz: NDArray[np.int_], values: Floats) -> NDArray[np.bool_]:
    """m/z 44 and the columns that are a multiple of it, as the matrix itself shows."""
    copies = mz == 44
    if not copies.any():
        return copies
    original = values[:, copies.argmax()]
    for column in np.flatnonzero(np.isin(mz, _MAY_COPY_44)):
        known = np.isfinite(original + values[:, column])
        x, y = original[known], values[known, column]
        if x @ x > 0 and y @ y > 0:
            cosine = (x @ y) / np.sqrt((x @ x) * (y @ y))
            copies[column] = cosine > 1 - _COPY_TOLERANCE**2 / 2
    return copies


def weakness_factors(ratio: Floats, steps: list[tuple[float, float]]) -> Floats:
    """`steps` are pairs of a signal-to-noise ratio, and the factor for the columns under it."""
    factors = np.ones(len(ratio))
    for limit, factor in sorted(steps, reverse=True):
        factors[ratio < limit] = factor
    return factors


def copy_factors(copies: NDArray[np.bool_]) -> Floats:
    """n copies, each with √n times the error, weigh as much as one column."""
    return np.where(copies, np.sqrt(copies.sum()), 1.0)


def error_of_sum(errors: Floats, copies: NDArray[np.bool_]) -> Floats:
    """The errors of the copies are fully correlated, and add linearly; the rest in quadrature."""
    shared = errors[:, copies].sum(axis=1)
    return np.sqrt(shared**2 + (errors[:, ~copies] ** 2).sum(axis=1))
