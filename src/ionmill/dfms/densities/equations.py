"""Equations 2 and 3 of Dhooghe et al. 2021, on plain arrays."""

from dataclasses import dataclass

import numpy as np

from ionmill.dfms.model.arrays import Floats

# Keeps the normal equations solvable where a parent is undetermined, and changes no other.
_RIDGE = 1e-11


def sensitivity(
    cross_section: float, transmission: Floats, yields: Floats, fractions: Floats
) -> float:
    """Equation 3: S = σ Σ τ μ f, over all ions of a parent."""
    return float(cross_section * np.sum(transmission * yields * fractions))


def rate_per_density(sensitivities: Floats, fractions: Floats, yields: Floats) -> Floats:
    """Equation 2, R / μ = Σ n S f, as the factor μ S f from a parent's n to an ion's R."""
    return yields * sensitivities * fractions


@dataclass(frozen=True)
class Inverse:
    #: By time, parent and ion: the density for one ion per second.
    gain: Floats
    #: By time and parent: whether the measured ions tell it from the other parents.
    is_determined: np.ndarray


def invert(design: Floats, weights: Floats) -> Inverse:
    """Weighted least squares for equation 2 at each time. An ion that is missing has weight 0.

    `design` runs over ions and parents, and `weights` over times and ions.
    """
    weighted = design.T * weights[:, None, :]
    normal = weighted @ design
    # Parents differ by many powers of ten, so each is scaled to 1.
    scale = np.sqrt(np.einsum("tpp->tp", normal))
    scale[scale == 0] = 1
    scales = scale[:, :, None] * scale[:, None, :]
    inverse = np.linalg.inv(normal / scales + _RIDGE * np.eye(design.shape[1]))
    # The share of a parent that the ridge has decided, and not the data.
    undecided = _RIDGE * np.einsum("tpp->tp", inverse)
    return Inverse(inverse / scales @ weighted, undecided < 1e-4)
