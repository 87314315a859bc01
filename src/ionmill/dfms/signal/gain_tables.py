"""The MCP's gains against time: from the user's tables, or from level 2 and level 3 twins."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from ionmill.common.provenance import note
from ionmill.common.settings import DateOrder
from ionmill.dfms.model.arrays import Floats, Mask, days
from ionmill.dfms.model.detector import ELECTRONS_PER_COUNT, PIXELS, ROWS
from ionmill.dfms.model.gain import GainModel, History
from ionmill.dfms.model.offset import OffsetModel
from ionmill.dfms.read.gain_files import read_pixel_gain, read_step_gain
from ionmill.dfms.settings import DfmsSettings
from ionmill.dfms.signal.selection import catalogue, signals
from ionmill.errors import ConfigError

# Of each gain step and epoch. More would add time and no precision.
_MAX_TWINS = 200
# Of the whole archive, to bound the memory.
_ENOUGH_TWINS = 200_000
_WAYS_IN = (
    "Either give dfms.gain_steps and dfms.pixel_gain; or use level 3 products alone, which need "
    "no gains; or add level 3 twins of some level 2 products to the archive, from which the gain "
    "tables are recovered"
)


def find_gains(parts: Sequence[xr.Dataset], settings: DfmsSettings) -> xr.Dataset:
    """The gains, and the `level` of the products to which they apply, by `settings.source`."""
    levels = np.bincount(np.concatenate([part.level.values for part in parts]), minlength=4)
    source: str = settings.source
    if source == "auto":
        # Level 2 allows the forward model, so it is preferred unless level 3 has more.
        by_count = "recovered" if levels[2] >= levels[3] else "level3"
        source = "level2" if settings.gain_steps and levels[2] else by_count
    level = 3 if source == "level3" else 2
    if not levels[level]:
        raise ConfigError(f"dfms.source is {source}, but the archive has no level {level} spectrum")
    if source == "level3":
        gains = xr.Dataset()
        note(gains, "calibration", "offset, step gain and pixel gain as applied in level 3")
        if settings.gain_steps:
            note(gains, "warnings", "the gain tables are not used: level 3 needs none")
    elif source == "level2" and settings.gain_steps:
        gains = read_gains(settings.gain_steps, settings.pixel_gain, settings.date_order)
    elif source == "recovered" and levels[3]:
        gains = recover_gains(parts, settings)
    else:
        raise ConfigError(f"dfms: level 2 spectra cannot be calibrated without gains. {_WAYS_IN}")
    described = {"long_name": "processing level of the products that are used", "units": "1"}
    gains["level"] = ((), np.int8(level), described)
    gains.attrs["gain_source"] = source
    return gains


def read_gains(steps: Path, pixels: Path | None, order: DateOrder | None = None) -> xr.Dataset:
    """The user's tables of step gain and pixel gain."""
    gains = _dataset(
        read_step_gain(steps, order), read_pixel_gain(pixels, order) if pixels else None
    )
    note(gains, "calibration", f"step gains from {steps}")
    note(gains, "calibration", *([f"pixel gains from {pixels}"] if pixels else []))
    return gains


def recover_gains(parts: Sequence[xr.Dataset], settings: DfmsSettings) -> xr.Dataset:
    """Level 2 less its offset, over its level 3 twin, is step gain × pixel gain."""
    level3_spectra = sum(int((part.level.values == 3).sum()) for part in parts)
    records = catalogue(parts, every=level3_spectra // _ENOUGH_TWINS + 1).query("~repeated")
    level2, level3 = (records[records["level"] == level] for level in (2, 3))
    twins = level2.merge(level3, on="observation", suffixes=("", "3"))
    if twins.empty:
        raise ConfigError(f"dfms: no level 3 spectrum has the time of a level 2 one. {_WAYS_IN}")
    offset = OffsetModel(settings.offset_pixels)
    steps, pixels = {}, {}
    for _, epoch in twins.groupby(days(twins["time"].to_numpy()) // settings.gain_epoch_days):
        groups = dict(list(epoch.groupby(epoch["gain_step"].astype(int))))
        sums = np.array([_twin_sums(parts, group, offset) for group in groups.values()])
        time = epoch["time"].mean().floor("s")
        for index, row in enumerate(ROWS):
            by_step, by_pixel = _factorise(sums[:, 0, index], sums[:, 1, index], offset.used)
            if (by_pixel > 0).all():
                pixels[time, row] = pd.Series(by_pixel, range(1, PIXELS + 1))
                steps[time, row] = pd.Series(by_step * ELECTRONS_PER_COUNT, list(groups)).dropna()
    if not steps:
        raise ConfigError(
            f"dfms: no level 3 spectrum is a multiple of its level 2 twin. {_WAYS_IN}"
        )
    gains = _dataset(
        pd.concat(steps, names=["time", "row", "step"]),
        pd.concat(pixels, names=["time", "row", "pixel"]),
    )
    note(gains, "calibration", f"gains recovered from {len(twins)} level 2 and level 3 twins")
    return gains


def gain_model(gains: xr.Dataset, correction: str) -> GainModel:
    """The tables of `find_gains` as histories. `correction` is `dfms.fit.mcp_correction`."""
    if int(gains.level) == 3:
        return GainModel(3, "division", is_constant=False, steps={}, pixels={})
    correction = correction if "pixel_gain" in gains else "none"
    epochs, steps, pixels = days(gains.time.values), {}, {}
    for row in range(len(ROWS)):
        for step, table in zip(gains.step.values, gains.step_gain.values[:, row].T, strict=True):
            if (known := np.isfinite(table)).any():
                steps[row, int(step)] = History(epochs[known], table[known])
        if correction != "none" and (known := gains.pixel_gain.values[:, row, 0] > 0).any():
            pixels[row] = History(epochs[known], gains.pixel_gain.values[known, row])
    # A user's tables of one epoch are meant to hold throughout; recovered ones are not.
    one_epoch = all(len(history.epochs) == 1 for history in (*steps.values(), *pixels.values()))
    return GainModel(2, correction, one_epoch and gains.gain_source == "level2", steps, pixels)


def describe_correction(model: GainModel) -> str | None:
    """How the position-dependent degradation is corrected, if it is."""
    how = {"forward": "in the forward model", "division": "by division by the pixel gain"}
    found = "as divided out in level 3" if model.level == 3 else how.get(model.correction)
    return found and f"MCP degradation, {found}"


def gain_table(gains: xr.Dataset, name: str) -> pd.DataFrame:
    """`step_gain` or `pixel_gain` in the form of the input table. Empty where there is none."""
    if name not in gains:
        return pd.DataFrame(columns=["time", "row", name.removesuffix("_gain"), "gain"])
    return gains[name].swap_dims(epoch="time").to_series().dropna().rename("gain").reset_index()


def _twin_sums(parts: Sequence[xr.Dataset], twins: pd.DataFrame, offset: OffsetModel) -> Floats:
    """Σ level 2 × level 3 and Σ level 3², by row and pixel."""
    twins = twins.iloc[:: -(-len(twins) // _MAX_TWINS)]
    counts, _, step = offset.remove(signals(parts, twins), np.ones(1))
    level3 = signals(parts, twins.assign(part=twins["part3"], position=twins["position3"]))
    # The archive's offset is not ours, and what is left of the difference is a cubic too.
    ions, noise, _ = offset.remove(level3, np.ones(1))
    ions *= (step < offset.CLEAR_STEP)[..., None]
    sums = np.array([(counts * ions).sum(axis=0, dtype=float), (ions**2).sum(axis=0, dtype=float)])
    # Away from the peaks this divides noise by noise, so the neighbours count as part of a twin.
    weight = np.maximum(np.median(noise, axis=0)[:, None] ** 2 / 4, 1e-30)
    smooth = gaussian_filter1d(sums / np.maximum(sums[1], weight), 1.0)
    return sums + weight * smooth / np.maximum(smooth[1], 1e-30)


def _factorise(products: Floats, squares: Floats, outer: Mask) -> tuple[Floats, Floats]:
    """The least-squares factors by step and by pixel. The median outer pixel has gain 1."""
    by_pixel = np.ones(PIXELS)
    with np.errstate(all="ignore"):
        for _ in range(200):
            by_step = (products @ by_pixel) / (squares @ by_pixel**2)
            known = np.nan_to_num(by_step)
            by_pixel = (known @ products) / (known**2 @ squares)
            # A pixel with no signal in any twin takes its neighbours' gain.
            by_pixel = (
                pd.Series(by_pixel)
                .where(by_pixel > 0)
                .interpolate(limit_direction="both")
                .to_numpy()
            )
        level = np.median(by_pixel[outer])
        return np.where(by_step > 0, by_step * level, np.nan), by_pixel / level


def _dataset(step_gain: pd.Series, pixel_gain: pd.Series | None) -> xr.Dataset:
    described = {
        "step_gain": (step_gain, "electrons from the MCP for each ion"),
        "pixel_gain": (pixel_gain, "relative MCP gain by position"),
    }
    arrays = [
        series.to_xarray().rename(name).assign_attrs(long_name=long_name, units="1")
        for name, (series, long_name) in described.items()
        if series is not None
    ]
    gains = xr.merge(arrays, join="outer", compat="no_conflicts", combine_attrs="override")
    gains = gains.reindex(row=ROWS).transpose("time", "row", ...)
    gains.attrs = {}
    gains["row"].attrs = {"long_name": "LEDA row"}
    for name, long_name in (("step", "MCP gain step"), ("pixel", "LEDA pixel")):
        if name in gains.coords:
            gains[name].attrs = {"long_name": long_name, "units": "1"}
    # CF would have a dimension of time come last.
    return gains.swap_dims(time="epoch")
