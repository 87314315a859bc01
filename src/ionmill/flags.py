"""Quality bit masks. A flagged record stays in its product; aggregation leaves it out."""

from collections.abc import Mapping
from enum import IntFlag
from typing import TypeVar

import numpy as np
import xarray as xr

Flag = TypeVar("Flag", bound=IntFlag)


def flag_variable(
    kind: type[Flag], like: xr.DataArray, raised: Mapping[Flag, xr.DataArray]
) -> xr.DataArray:
    """A CF flag variable shaped as `like`, with each bit set where its condition holds."""
    mask = xr.zeros_like(like, dtype=np.int32)
    for flag, condition in raised.items():
        mask = mask | (condition.astype(np.int32) * np.int32(flag))
    mask = mask.transpose(*like.dims).astype(np.int32)
    mask.encoding = {}
    mask.attrs = {
        "long_name": "quality flags",
        "standard_name": "quality_flag",
        "flag_masks": np.array([flag.value for flag in kind], dtype=np.int32),
        "flag_meanings": " ".join(str(flag.name).lower() for flag in kind),
    }
    return mask


def flag_masks(qc: xr.DataArray) -> dict[str, int]:
    """The bit of each flag, by its name.

    Parameters
    ----------
    qc : xarray.DataArray
        The variable `qc` of a product.

    Returns
    -------
    dict of str to int
        A record carries a flag where `qc & bit` is not 0.
    """
    masks = np.atleast_1d(qc.attrs["flag_masks"]).tolist()
    return dict(zip(qc.attrs["flag_meanings"].split(), masks, strict=True))


def count_flags(qc: xr.DataArray) -> dict[str, int]:
    """How many records carry each flag. A record may carry several."""
    return {name: int(np.count_nonzero(qc.values & bit)) for name, bit in flag_masks(qc).items()}
