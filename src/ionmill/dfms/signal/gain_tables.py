"""The MCP's gains against time: from the user's tables, or from level 2 and level 3 twins."""

from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ionmill.common.provenance import described, note
from ionmill.common.settings import DateOrder
from ionmill.dfms.model.arrays import Floats, Mask, Singles, days
from ionmill.dfms.model.detector import ELECTRONS_PER_COUNT, INTEGRATION_TIME, PIXELS, ROWS
from ionmill.dfms.model.gain import GainModel, History, gaussian_smooth
from ionmill.dfms.model.offset import OffsetModel
from ionmill.dfms.read.gain_files import read_pixel_gain, read_step_gain
from ionmill.dfms.settings import DfmsSettings
from ionmill.dfms.signal.selection import catalogue, signals
from ionmill.errors import ConfigError

# Of each gain step and epoch. More would add time and no precision.
_MAX_TWINS = 200
# Of the whole archive, to bound the memory.
_ENOUGH_TWINS = 200_000
# A twin is damaged if a pixel departs from the other twins' gain by more than this share, which is
# far more than the MCP wears in an epoch, and by more than this share of the noise.
_GAIN_TOLERANCE, _NOISE_TOLERANCE = 0.05, 0.5
# Or, where all twins depart, by this many times their median.
_OUTLIER_FACTOR = 5.0
_BY_STEPS = "pixel_gain_by_steps"
_LONG_NAMES = {
    "step_gain": "electrons from the MCP for each ion",
    "pixel_gain": "relative MCP gain by position, at the highest gain steps",
    _BY_STEPS: "relative MCP gain by position, for each group of gain steps",
    "row": "LEDA row",
    "step": "MCP gain step",
    "first_step": "lowest gain step of a group",
    "pixel": "LEDA pixel",
}
_WAYS_IN = (
    "Either give dfms.gain_steps and dfms.pixel_gain; or use level 3 products alone, which need "
    "no gains; or add level 3 twins of some level 2 products to the archive, from which the gain "
    "tables are recovered"
)


def find_gains(parts: Sequence[xr.Dataset], settings: DfmsSettings) -> xr.Dataset:
    """Read the MCP's gains from their tables, or recover them from level 2 and level 3 twins.

    Parameters
    ----------
    parts : sequence of xarray.Dataset
        The spectra, from `read_archive`.
    settings : DfmsSettings
        Its `source` chooses the way, and `gain_steps` and `pixel_gain` name the tables.

    Returns
    -------
    xarray.Dataset
        The content of gains.nc: `step_gain` in electrons per ion and the relative `pixel_gain`, by
        epoch and row. Level 3 needs neither. It also says to which `level` of products they apply.

    Raises
    ------
    IonmillError
        If a table is wrong, or level 2 has neither tables nor twins.
    """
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
    gains["level"] = ((), np.int8(level), described("processing level of the products in use"))
    gains.attrs["gain_source"] = source
    _warn_of_duration(gains, parts, settings.read.usual_duration_s)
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
    # The archive repaired damaged level 2 products before it made level 3. -1 is no label.
    is_sound = twins["label_quality"].isin([-1, *settings.twin_quality])
    if not is_sound.any():
        raise ConfigError(f"dfms: no twin has a DATA_QUALITY_ID of dfms.twin_quality. {_WAYS_IN}")
    twins, outliers = twins[is_sound], 0
    offset = OffsetModel(settings.offset_pixels)
    first_steps = np.array(sorted({0, *settings.read.gain_step_groups}))
    group = first_steps[np.searchsorted(first_steps[1:], twins["gain_step"], side="right")]
    twins = twins.assign(step=twins["gain_step"].astype(int), first_step=group)
    steps, pixels = {}, {}
    for _, epoch in twins.groupby(days(twins["time"].to_numpy()) // settings.gain_epoch_days):
        time = epoch["time"].mean().floor("s")
        for first_step, of_group in epoch.groupby("first_step"):
            of_step = dict(list(of_group.groupby("step")))
            summed = [_twin_sums(parts, each, offset) for each in of_step.values()]
            sums = np.array([each for each, _ in summed])
            outliers += sum(count for _, count in summed)
            for index, row in enumerate(ROWS):
                by_step, by_pixel = _factorise(sums[:, 0, index], sums[:, 1, index], offset.used)
                if (by_pixel > 0).all():
                    electrons = pd.Series(by_step * ELECTRONS_PER_COUNT, list(of_step))
                    steps[time, row, first_step] = electrons.dropna()
                    pixels[time, row, first_step] = pd.Series(by_pixel, range(1, PIXELS + 1))
    if not steps:
        raise ConfigError(
            f"dfms: no level 3 spectrum is a multiple of its level 2 twin. {_WAYS_IN}"
        )
    gains = _dataset(
        pd.concat(steps, names=["time", "row", "first_step", "step"]).droplevel("first_step"),
        pd.concat(pixels, names=["time", "row", "first_step", "pixel"]),
    )
    note(gains, "calibration", f"gains recovered from {len(twins)} level 2 and level 3 twins")
    if not is_sound.all():
        note(gains, "calibration", f"{(~is_sound).sum()} twins left out by their DATA_QUALITY_ID")
    if outliers:
        note(
            gains,
            "warnings",
            f"{outliers} twins disagree with others on the gain, and are left out",
        )
    return gains


def gain_model(gains: xr.Dataset, correction: str) -> GainModel:
    """The tables of `find_gains` as histories. `correction` is `dfms.fit.mcp_correction`."""
    if int(gains.level) == 3:
        return GainModel(3, "division", is_constant=False, steps={}, pixels={})
    correction = correction if "pixel_gain" in gains else "none"
    epochs = days(gains.time.values)
    steps = _histories(epochs, gains.step_gain.values, gains.step.values)
    if correction == "none":
        pixels = {}
    elif _BY_STEPS in gains:
        pixels = _histories(epochs, gains[_BY_STEPS].values, gains.first_step.values)
    else:
        pixels = _histories(epochs, gains.pixel_gain.values[:, :, None], [0])
    # A user's tables of one epoch are meant to hold throughout; recovered ones are not.
    one_epoch = all(len(history.epochs) == 1 for history in (*steps.values(), *pixels.values()))
    return GainModel(2, correction, one_epoch and gains.gain_source == "level2", steps, pixels)


def _histories(
    epochs: Floats, tables: Floats, steps: Iterable[int]
) -> dict[tuple[int, int], History]:
    """`tables` is by epoch, row and step, and NaN where an epoch lacks a gain."""
    histories = {}
    for row, (index, step) in product(range(len(ROWS)), enumerate(steps)):
        table = tables[:, row, index]
        if (known := np.isfinite(table).reshape(len(epochs), -1).all(axis=1)).any():
            histories[row, int(step)] = History(epochs[known], table[known])
    return histories


def describe_correction(model: GainModel) -> str | None:
    """How the position-dependent degradation is corrected, if it is."""
    how = {"forward": "in the forward model", "division": "by division by the pixel gain"}
    found = "as divided out in level 3" if model.level == 3 else how.get(model.correction)
    return found and f"MCP degradation, {found}"


def gain_table(gains: xr.Dataset, name: str) -> pd.DataFrame:
    """`step_gain` or `pixel_gain` in the form of the input table. Empty where there is none."""
    if name not in gains:
        return pd.DataFrame(columns=["time", "row", name.removesuffix("_gain"), "gain"])
    grouped = name == "pixel_gain" and _BY_STEPS in gains
    series = gains[_BY_STEPS if grouped else name].swap_dims(epoch="time").to_series()
    table = series.dropna().rename("gain").reset_index()
    return table[["time", "row", "pixel", "gain", "first_step"]] if grouped else table


def _warn_of_duration(gains: xr.Dataset, parts: Sequence[xr.Dataset], usual: float) -> None:
    """Equation 1 needs Δt beside the gain, and how labels give it is our assumption."""
    typical = np.median(np.concatenate([part.integration_time.values for part in parts]))
    if typical != INTEGRATION_TIME:
        duration = typical / INTEGRATION_TIME * usual
        note(
            gains,
            "warnings",
            f"a typical label gives a duration of {duration:.4g} s, not {usual:g} s. If that "
            f"stands for the paper's {INTEGRATION_TIME} s, rates and densities are "
            f"{usual / duration:.3g} times what they should be: set dfms.read.usual_duration_s",
        )


def _twin_sums(
    parts: Sequence[xr.Dataset], twins: pd.DataFrame, offset: OffsetModel
) -> tuple[Floats, int]:
    """Σ level 2 × level 3 and Σ level 3², by row and pixel; and the outliers that were left out."""
    twins = twins.iloc[:: -(-len(twins) // _MAX_TWINS)]
    counts, count_noise, step = offset.remove(signals(parts, twins), np.ones(1))
    level3 = signals(parts, twins.assign(part=twins["part3"], position=twins["position3"]))
    # The archive's offset is not ours, and what is left of the difference is a cubic too.
    ions, noise, _ = offset.remove(level3, np.ones(1))
    is_outlier = _outliers(counts, ions, count_noise)
    ions *= ((step < offset.CLEAR_STEP) & ~is_outlier[:, None])[..., None]
    sums = np.array([(counts * ions).sum(axis=0, dtype=float), (ions**2).sum(axis=0, dtype=float)])
    # Away from the peaks this divides noise by noise, so the neighbours count as part of a twin.
    weight = np.maximum(np.median(noise, axis=0)[:, None] ** 2 / 4, 1e-30)
    smooth = gaussian_smooth(sums / np.maximum(sums[1], weight), 1.0)
    return sums + weight * smooth / np.maximum(smooth[1], 1e-30), int(is_outlier.sum())


def _outliers(counts: Singles, ions: Singles, noise: Floats) -> Mask:
    """By twin: whether a pixel departs from the gain that the better half of the twins give.

    This is one step of least trimmed squares, from the median. `noise` is in counts.
    """
    # Twins share their noise, so they agree far better than it. Counts are whole numbers.
    floor = np.maximum(_NOISE_TOLERANCE * np.median(noise, axis=0)[:, None], 1)
    with np.errstate(all="ignore"):
        median = np.median(np.nan_to_num(counts / ions), axis=0)
    misfit = np.abs(counts - median * ions) / np.hypot(floor, _GAIN_TOLERANCE * counts)
    better = np.argsort(np.minimum(misfit, _OUTLIER_FACTOR).mean(axis=(1, 2)))[: -(-len(ions) // 2)]
    squares = np.maximum((ions[better] ** 2).sum(axis=0, dtype=float), 1e-30)
    expected = ions * (counts[better] * ions[better]).sum(axis=0, dtype=float) / squares

    allowed = np.hypot(floor * np.sqrt(1 + ions**2 / squares), _GAIN_TOLERANCE * expected)
    departure = np.abs(counts - expected) / allowed
    if len(ions) == 2:
        # Neither can outvote the other.
        return np.full(2, (departure > 1).any())
    usual = np.median(departure, axis=0)
    return (departure > np.maximum(_OUTLIER_FACTOR * usual, 1)).any(axis=(1, 2))


def _factorise(products: Floats, squares: Floats, outer: Mask) -> tuple[Floats, Floats]:
    """The least-squares factors by step and by pixel. The median outer pixel has gain 1."""
    pixels, by_pixel = np.arange(PIXELS), np.ones(PIXELS)
    with np.errstate(all="ignore"):
        for _ in range(200):
            by_step = (products @ by_pixel) / (squares @ by_pixel**2)
            known = np.nan_to_num(by_step)
            previous, by_pixel = by_pixel, (known @ products) / (known**2 @ squares)
            # A pixel with no signal in any twin takes its neighbours' gain.
            if (seen := by_pixel > 0).any():
                by_pixel = np.interp(pixels, pixels[seen], by_pixel[seen])
            if not np.abs(by_pixel / previous - 1).max() > 1e-9:
                break
        level = np.median(by_pixel[outer])
        return np.where(by_step > 0, by_step * level, np.nan), by_pixel / level


def _dataset(step_gain: pd.Series, pixel_gain: pd.Series | None) -> xr.Dataset:
    tables = {"step_gain": step_gain}
    if pixel_gain is not None:
        first_steps = pixel_gain.index.unique("first_step")
        tables["pixel_gain"] = pixel_gain.xs(first_steps.max(), level="first_step")
        if len(first_steps) > 1:
            tables[_BY_STEPS] = pixel_gain
    arrays = [series.sort_index().to_xarray().rename(name) for name, series in tables.items()]
    gains = xr.merge(arrays, join="outer", compat="no_conflicts")
    gains = gains.reindex(row=ROWS).transpose("time", "row", ...)
    for name, long_name in _LONG_NAMES.items():
        if name in gains.variables:
            gains[name].attrs = described(long_name, None if name == "row" else "1")
    # CF would have a dimension of time come last.
    return gains.swap_dims(time="epoch")
