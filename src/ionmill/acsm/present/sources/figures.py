"""The figures of the sources. A band or a bar is the range of solutions that fit equally well."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from ionmill.acsm.present.figures import MASS, label_time, letter
from ionmill.acsm.present.sources.summary import with_range
from ionmill.common.plotting import (
    BLACK,
    GREY,
    PALETTE,
    TWO_COLUMNS,
    NothingToDrawError,
    new_figure,
    plain,
)

_ENDS = ("", "_low", "_high")
# More cannot be told apart in print.
_MOST_POINTS, _MOST_TRACERS, _PANELS_IN_A_ROW, _CHANGING_IONS = 1500, 16, 6, 3


def _colour(place: int) -> str:
    return PALETTE[place % len(PALETTE)]


def _names(sources: xr.Dataset) -> list[str]:
    return [plain(str(name)) for name in sources["factor"].values]


def _is_water(mz: np.ndarray) -> np.ndarray:
    """These only copy m/z 44."""
    return np.isin(mz, (16, 17, 18)) & (44 in mz)


def _with_ends(sources: xr.Dataset, name: str, **places: int) -> list[np.ndarray]:
    return [sources[f"{name}{end}"].isel(places).values for end in _ENDS]


def _stacked(sources: xr.Dataset) -> tuple[Figure, list[Axes]]:
    """A panel for each factor, one above the other."""
    factors = sources.sizes["factor"]
    figure = new_figure(TWO_COLUMNS, 0.7 + 0.85 * factors)
    panels = list(figure.subplots(factors, sharex=True, squeeze=False)[:, 0])
    for axes, name in zip(panels, _names(sources), strict=True):
        axes.set_title(name, loc="left", pad=2)
        axes.yaxis.set_major_locator(MaxNLocator(3))
    return figure, panels


def _band(
    axes: Axes, x: np.ndarray, curves: list[np.ndarray], colour: str, **style: object
) -> None:
    value, low, high = curves
    axes.fill_between(x, low, high, color=colour, alpha=0.25, lw=0)
    axes.plot(x, value, color=colour, **style)  # type: ignore[arg-type]


def _label_runs(axes: Axes, time: np.ndarray, remark: str = "") -> None:
    if time.dtype.kind == "M":
        label_time(axes, time, remark)
    else:
        axes.set_xlabel(f"Run{remark}")


def _thinned(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Means of a long series, an empty row in each gap, and a remark for the axis."""
    remark = ""
    if not isinstance(table.index, pd.DatetimeIndex):
        if (size := -(-len(table) // _MOST_POINTS)) > 1:
            table, remark = table.groupby(table.index // size * size).mean(), f"; means of {size}"
        return table, remark
    runs, time = table, table.index
    for hours in (1, 3, 6, 24):
        if len(table) > _MOST_POINTS:
            table, remark = runs.groupby(time.ceil(f"{hours}h")).mean(), f"; {hours} h means"
    steps = table.index.to_series().diff()
    gaps = table.index[steps > 3 * steps.median()] - steps.median()
    return table.reindex(table.index.union(gaps)), remark


def without_sources() -> Figure:
    raise NothingToDrawError("needs acsm.sources")


def shares(sources: xr.Dataset) -> Figure:
    names = _names(sources)
    seasons = np.flatnonzero(sources.get("seasonal_runs", 0))
    figure = new_figure(TWO_COLUMNS, max(2.4, 0.8 + 0.3 * len(names)))
    overall, *by_season = figure.subplots(1, 2 if len(seasons) > 1 else 1, squeeze=False)[0]
    for place, share in enumerate(zip(*_with_ends(sources, "share"), strict=True)):
        value, low, high = 100 * np.array(share)
        overall.barh(place, high - low, 0.5, low, color=_colour(place), alpha=0.4)
        overall.plot(value, place, "o", color=_colour(place), ms=5)
        names[place] += f"\n{with_range(*share)}"
        for axes in by_season:
            ends = _with_ends(sources, "seasonal_share", factor=place)
            value, low, high = 100 * np.array(ends)[:, seasons]
            x = np.arange(len(seasons)) + 0.8 * ((place + 0.5) / len(names) - 0.5)
            axes.bar(x, high - low, 0.6 / len(names), low, color=_colour(place), alpha=0.4)
            axes.plot(x, value, "o", color=_colour(place))
    overall.set_yticks(range(len(names)), names)
    overall.set(xlabel="Share of the fitted organic mass (%)", ylim=(len(names) - 0.5, -0.5))
    overall.set_xlim(0, min(100, 110 * float(sources["share_high"].max())))
    for axes in by_season:
        axes.set_xticks(range(len(seasons)), sources["season"].values[seasons])
        axes.set(ylabel="Share in the season (%)", ylim=(0, None))
        letter([overall, axes])
    return figure


def profiles(sources: xr.Dataset) -> Figure:
    figure, panels = _stacked(sources)
    mz = sources["mz"].values
    width = min(300 / max(np.ptp(mz), 1), 4)
    for place, axes in enumerate(panels):
        value, low, high = _with_ends(sources, "profile", factor=place)
        axes.vlines(mz, 0, value, _colour(place), lw=width)
        axes.vlines(mz, low, high, "0.25", lw=0.5, label="Range")
        if np.isfinite(a := float(sources["a"][place])):
            # The anchor sums to 1 over the m/z that it has, and the profile over all.
            reference = sources["reference"].values[place]
            anchor = reference * value[np.isfinite(reference)].sum()
            axes.plot(mz, anchor, "_", color=BLACK, ms=width + 1, mew=0.6)
            axes.set_title(f"anchored, a = {a:g}", loc="right", pad=2)
        crests = [ion for ion in range(len(mz)) if value[ion] >= value[abs(mz - mz[ion]) < 2].max()]
        for peak in sorted(crests, key=value.__getitem__)[-5:]:
            axes.text(mz[peak], high[peak], str(mz[peak]), ha="center", va="bottom", fontsize=6)
        axes.set_ylim(0, 1.25 * high.max())
    panels[-1].set_xlabel("m/z")
    figure.supylabel("Share of the factor's mass", fontsize=8)
    return figure


def series(sources: xr.Dataset) -> Figure:
    figure, panels = _stacked(sources)
    time = sources["time"].values
    for place, axes in enumerate(panels):
        curves = np.column_stack(_with_ends(sources, "series", factor=place))
        table, remark = _thinned(pd.DataFrame(curves, time))
        _band(axes, table.index.to_numpy(), list(table.to_numpy().T), _colour(place), lw=0.6)
        axes.set_ylim(bottom=0)
    _label_runs(panels[-1], time, remark)
    figure.supylabel(f"Mass ({MASS})", fontsize=8)
    return figure


def daily_cycles(sources: xr.Dataset) -> Figure:
    if "daily_cycle" not in sources or sources["daily_cycle"][0].count() < 2:
        raise NothingToDrawError("the runs have no times, or lie in one hour of the day")
    names = _names(sources)
    rows = -(-len(names) // _PANELS_IN_A_ROW)
    figure = new_figure(TWO_COLUMNS, 0.5 + 1.5 * rows)
    for place, name in enumerate(names):
        axes = figure.add_subplot(rows, -(-len(names) // rows), place + 1)
        curves = _with_ends(sources, "daily_cycle", factor=place)
        _band(axes, np.arange(24) + 0.5, curves, _colour(place), marker=".", ms=2)
        axes.set(title=name, xlim=(0, 24), xticks=(0, 12, 24), ylim=(0, None))
        axes.yaxis.set_major_locator(MaxNLocator(4))
    figure.supylabel(f"Mean mass ({MASS})", fontsize=8)
    figure.supxlabel(plain(f"Hour of the day ({sources.attrs['local_timezone']})"), fontsize=8)
    return figure


def tracers(sources: xr.Dataset) -> Figure:
    if "tracer_r" not in sources or not sources["tracer_r"].count():
        raise NothingToDrawError("the runs have no inorganic species, and no acsm.external")
    table = pd.DataFrame(sources["tracer_r"].values, _names(sources), sources["tracer"].values)
    strongest = table.abs().max().dropna().nlargest(_MOST_TRACERS).index
    table = table.loc[:, table.columns.isin(strongest)]
    figure = new_figure(min(TWO_COLUMNS, 2.4 + 0.4 * table.shape[1]), 1.3 + 0.25 * len(table))
    axes = figure.subplots()
    image = axes.imshow(table, "RdBu_r", vmin=-1, vmax=1, aspect="auto")
    for (row, column), r in np.ndenumerate(table.to_numpy()):
        colour = "white" if abs(r) > 0.6 else BLACK
        axes.text(column, row, f"{r:z.2f}", ha="center", va="center", color=colour, fontsize=6)
    labels = [plain(str(name)[:24]) for name in table]
    axes.set_xticks(range(len(labels)), labels, rotation=30, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(table)), list(table.index))
    figure.colorbar(image, label="Pearson's r")
    return figure


def rolling_profiles(sources: xr.Dataset) -> Figure:
    if "window_profile" not in sources:
        raise NothingToDrawError("needs acsm.sources.window_days")
    figure, panels = _stacked(sources)
    time, mz = sources["window_time"].values, sources["mz"].values
    for place, axes in enumerate(panels):
        spread = pd.DataFrame(sources["window_profile"].values[:, place]).std(ddof=0)
        for rank, ion in enumerate(spread[~_is_water(mz)].nlargest(_CHANGING_IONS).index):
            curves = _with_ends(sources, "window_profile", factor=place, mz=ion)
            style = {"label": f"m/z {mz[ion]}", "marker": "." if len(time) < 30 else ""}
            _band(axes, time, curves, _colour(rank), **style)
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    label_time(panels[-1], sources["time"].values, "; middle of the window")
    figure.supylabel("Share of the factor's mass", fontsize=8)
    return figure


def factor_scan(sources: xr.Dataset, scan: xr.Dataset) -> Figure:
    figure = new_figure(TWO_COLUMNS, 5.6)
    axes = figure.subplot_mosaic([["q", "splits"], ["mz", "mz"], ["time", "time"]])
    counts, chosen = scan["factors"].values, sources.sizes["factor"]
    axes["q"].plot(counts, scan["q"] / scan["q_expected"], "o-", color=GREY, label="Free factors")
    own = float(sources["q"].sum() / sources["q_expected"].sum())
    axes["q"].plot(chosen, own, "x", color=BLACK, ms=6, label="This solution")
    axes["q"].set(xlabel="Number of factors", ylabel="Q over expected")
    axes["q"].xaxis.set_major_locator(MaxNLocator(integer=True))
    axes["q"].legend()
    _splits(axes["splits"], scan)

    near = [count for count in counts if abs(count - chosen) <= 1]
    lines = [(scan.sel(factors=n), _colour(i), f"{n} free") for i, n in enumerate(near)]
    for solution, colour, label in (*lines, (sources, BLACK, "This solution")):
        axes["mz"].plot(solution["mz"], solution["q_by_mz"], ".-", c=colour, lw=0.5, label=label)
        by_run, remark = _thinned(solution["q_by_run"].to_series().to_frame())
        axes["time"].plot(by_run, color=colour, lw=0.5)
    axes["mz"].set(xlabel="m/z", ylabel="Mean (residual / error)²")
    axes["mz"].legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    axes["time"].set_ylabel("Mean (residual / error)²")
    _label_runs(axes["time"], sources["time"].values, remark)
    for name in ("q", "mz", "time"):
        axes[name].axhline(1, color=BLACK, lw=0.5, ls=":")
        axes[name].set_yscale("log")
        axes[name].yaxis.set_major_formatter("{x:g}")
        axes[name].yaxis.set_minor_formatter(_SomeMinorTicks(minor_thresholds=(1.5, 0.5)))
    letter(list(axes.values()))
    return figure


class _SomeMinorTicks(LogFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def _splits(axes: Axes, scan: xr.Dataset) -> None:
    """Each factor under the two ions at which it stands out most, joined to its parent."""
    mz, is_small = scan["mz"].values, scan.sizes["place"] <= 8
    for count in scan["factors"].values:
        solution = scan.sel(factors=count)
        own = solution["profile"].values[:count]
        excess = np.where(_is_water(mz), -1, own - own.mean(axis=0) if count > 1 else own)
        for place in range(count):
            parent, r = (float(solution[name][place]) for name in ("parent", "parent_r"))
            if np.isfinite(parent):
                x = [parent - count / 2, place + 0.5 - count / 2]
                axes.plot(x, [count - 1, count], color=GREY, lw=0.3 + 2 * max(r, 0) ** 4)
            ions = mz[np.argsort(-excess[place])[:2]]
            text = ", ".join(map(str, ions)) if is_small else str(ions[0])
            box = {"facecolor": "white", "edgecolor": GREY, "lw": 0.4, "pad": 1}
            at = place + 0.5 - count / 2, count
            axes.text(*at, text, ha="center", va="center", fontsize=5, bbox=box)
    fewest, most = scan["factors"].values[[0, -1]]
    axes.set(xlim=(-most / 2 - 0.2, most / 2 + 0.2), ylim=(most + 0.6, fewest - 0.6), xticks=[])
    axes.set(xlabel="The m/z at which each factor stands out", ylabel="Number of factors")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
