"""The figures of the calibration, and Figures 2 to 4 of Tobler et al. 2020."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ionmill.acsm.calibrate.sensitivity import mean_and_spread
from ionmill.acsm.calibrate.switching import AMBIENT, IONS, series_label
from ionmill.acsm.model.estimates import slope
from ionmill.acsm.present.figures import ION_COLOURS, MASS, letter
from ionmill.common.plotting import (
    BLACK,
    GREEN,
    ORANGE,
    PALETTE,
    PURPLE,
    TWO_COLUMNS,
    NothingToDrawError,
    new_figure,
    plain,
)
from ionmill.common.tables import with_error

_SALT_COLOURS = {"NH4Cl": PURPLE, "NaCl": GREEN, "KCl": ORANGE}
_SAMPLE_SHADE = "0.88"
_MARKERS = "osD^v<>p"
_MOST_SALTS = 4


def _needs_switching(switching: xr.Dataset | None) -> xr.Dataset:
    if switching is None:
        raise NothingToDrawError("it needs 1 Hz data, under acsm.valve_switching")
    return switching


def _formula(text: str) -> str:
    return plain(text).replace("NH4Cl", "NH$_4$Cl")


def _signal_label(ion: int) -> str:
    return rf"$\mathit{{m/z}}$ {ion} (pA)"


def valve_trace(switching: xr.Dataset | None = None) -> Figure:
    """Figure 2."""
    switching = _needs_switching(switching)
    seconds, is_sample = switching["trace_seconds"].values, switching["trace_is_sample"].values
    edges = np.concatenate([[0], seconds[np.flatnonzero(np.diff(is_sample))], seconds[-1:]])
    delay = switching.attrs["delay_s"]
    scanned = edges[:-1][edges[:-1] + delay <= edges[1:]] + delay
    figure = new_figure(TWO_COLUMNS, 3.2)
    axes = figure.subplots(2, sharex=True)
    for panel, ion in zip(axes, IONS, strict=True):
        signal = switching["trace"].sel(ion=ion).values * 1e12
        for start, end in zip(edges[::2], edges[1::2], strict=False):
            shade = panel.axvspan(start, end, color=_SAMPLE_SHADE, lw=0)
        panel.plot(seconds, signal, color=ION_COLOURS[ion])
        (dots,) = panel.plot(scanned, np.interp(scanned, seconds, signal), "o", color=BLACK, ms=4)
        panel.set(ylabel=_signal_label(ion), xlim=(0, seconds[-1]))
    traced = switching.isel(series=switching.attrs["trace_series"])
    title = _formula(series_label(str(traced["salt"].values), float(traced["vaporizer_voltage"])))
    axes[1].set_xlabel("Time (s)")
    axes[1].set_title(title[0].upper() + title[1:], loc="right", pad=3)
    labels = ["Sample (white: filter)", f"Normal scan, {delay:g} s after the switch"]
    position = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    axes[0].legend([shade, dots], labels, ncols=2, **position)
    letter(axes)
    figure.align_ylabels()
    return figure


def _cycle_axes(axes: Axes, series: xr.Dataset, ion: int) -> None:
    axes.axvspan(0, float(series["sample_duration"]), color=_SAMPLE_SHADE, lw=0)
    axes.set(xlim=(0, float(series["cycle_seconds"].max())), ylabel=_signal_label(ion))
    axes.set_xlabel("Time since the switch to sample (s)")


def _cycle(series: xr.Dataset, ion: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean cycle in pA. It is periodic, so its last reading also stands at time 0."""
    known = series["cycle_seconds"].notnull().values
    seconds, signal = (
        series["cycle_seconds"].values[known],
        series["cycle_mean"].sel(ion=ion)[known],
    )
    return np.concatenate([[0], seconds]), np.concatenate([signal[-1:], signal]) * 1e12


def _salts(switching: xr.Dataset | None) -> xr.Dataset:
    switching = _needs_switching(switching)
    salts = switching.isel(series=switching["salt"].values != AMBIENT)
    if not salts.sizes["series"]:
        raise NothingToDrawError("the 1 Hz data name no salt")
    return salts


def salt_cycles(switching: xr.Dataset | None = None) -> Figure:
    """Figure 3, at the voltage that most salts share."""
    salts = _salts(switching)
    voltages = np.nan_to_num(salts["vaporizer_voltage"].values, nan=-1)
    usual = max(voltages, key=voltages.tolist().count)
    chosen = [salts.isel(series=index) for index in np.flatnonzero(voltages == usual)]
    chosen.sort(key=lambda series: str(series["salt"].values) != "NH4Cl")
    figure = new_figure(TWO_COLUMNS, 2.6)
    axes = figure.subplots(1, 2)
    for panel, ion in zip(axes, IONS, strict=True):
        _cycle_axes(panel, chosen[0], ion)
        reference = _cycle(chosen[0], ion)[1]
        for index, series in enumerate(chosen):
            seconds, signal = _cycle(series, ion)
            span = [(np.nanmin(values), np.nanmax(values)) for values in (signal, reference)]
            name = str(series["salt"].values)
            colour = _SALT_COLOURS.get(name, PALETTE[index % len(PALETTE)])
            style = {"color": colour, "marker": _MARKERS[index % 8], "ms": 2}
            label = _formula(name) + (", scaled" if index else "")
            panel.plot(seconds, np.interp(signal, span[0], span[1]), label=label, **style)
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 5))
    if usual >= 0:
        axes[1].set_title(f"Vaporizer at {usual:g} V", loc="right", pad=3)
    letter(axes)
    return figure


def voltage_cycles(switching: xr.Dataset | None = None) -> Figure:
    """Figure 4, with a row for each salt that was measured at several voltages."""
    salts = _salts(switching).dropna("series", subset=["vaporizer_voltage"])
    names = salts["salt"].values.tolist()
    varied = [name for name in dict.fromkeys(names) if names.count(name) > 1][:_MOST_SALTS]
    if not varied:
        raise NothingToDrawError("no salt was measured at more than one vaporizer voltage")
    figure = new_figure(TWO_COLUMNS, 0.2 + 2.2 * len(varied))
    axes = figure.subplots(len(varied), 2, squeeze=False)
    for row, name in zip(axes, varied, strict=True):
        group = salts.isel(series=salts["salt"].values == name).sortby("vaporizer_voltage")
        colours = colormaps["viridis"](np.linspace(0, 0.85, group.sizes["series"]))
        for panel, ion in zip(row, IONS, strict=True):
            _cycle_axes(panel, group.isel(series=0), ion)
            for index, colour in enumerate(colours):
                series = group.isel(series=index)
                label = f"{float(series['vaporizer_voltage']):g} V"
                panel.plot(*_cycle(series, ion), color=colour, label=label)
        row[1].legend(
            title=_formula(name), loc="center left", bbox_to_anchor=(1, 0.5), reverse=True
        )
    letter(list(axes.flat))
    return figure


def calibration_lines(calibration: xr.Dataset | None = None) -> Figure:
    """The fits behind RF and each RIE, and revised chloride's RIE in each calibration."""
    if calibration is None:
        raise NothingToDrawError("it needs calibration runs, under acsm.calibration")
    in_amperes = "response_factor" in calibration
    scale, unit = (1e9, "nA") if in_amperes else (1, "ions cm$^{-3}$")
    response = ("response_factor", "RF") if in_amperes else ("ionization_efficiency", "IE")
    ammonium = f"NH$_4$ signal ({unit})"
    panels = [
        (
            *response,
            "NH4NO3",
            "mass",
            "NO3_30_46",
            f"NO$_3$ by the counter ({MASS})",
            r"$\mathit{m/z}$ 30 + 46",
        ),
        ("rie_NH4", "RIE", "NH4NO3", "NO3", "NH4", f"NO$_3$ signal ({unit})", "NH$_4$"),
        ("rie_SO4", "RIE", "(NH4)2SO4", "NH4", "SO4", ammonium, "SO$_4$"),
        ("rie_Chl", "RIE", "NH4Cl", "NH4", "Chl", ammonium, "Default Chl"),
        ("rie_Chl_revised", "RIE", "NH4Cl", "NH4", "Chl_revised", ammonium, "Revised Chl"),
    ]
    figure = new_figure(TWO_COLUMNS, 4.5)
    axes = list(figure.subplots(2, 3).flat)
    days = np.datetime_as_string(calibration["time"].values, "D")
    styles = [
        {"color": PALETTE[n % len(PALETTE)], "marker": _MARKERS[n % 7], "ls": "", "ms": 3}
        for n in range(len(days))
    ]
    for panel, (name, symbol, salt, x_name, y_name, x_label, y_label) in zip(
        axes, panels, strict=False
    ):
        for session, style in enumerate(styles):
            rows = (calibration["run_salt"] == salt) & (calibration["run_session"] == session)
            x = calibration[f"run_{x_name}"].values[rows] * (1 if x_name == "mass" else scale)
            y = calibration[f"run_{y_name}"].values[rows] * scale
            if np.isfinite(x + y).any():
                panel.plot(x, y, **style)
                end = np.array([0, np.nanmax(x)])
                panel.plot(end, slope(x, y)[0] * end, color=style["color"], lw=0.6)
        mean, spread, count = mean_and_spread(calibration, name)
        panel.set_title(
            f"{symbol} {with_error(mean, spread)}" if count else "not measured",
            loc="right",
            pad=3,
            fontsize=7,
        )
        panel.set(xlabel=x_label, ylabel=f"{y_label} signal ({unit})")
    values, errors = (calibration[f"rie_Chl_revised{end}"].values for end in ("", "_random_error"))
    for session, style in enumerate(styles):
        axes[5].errorbar(
            session + 1, values[session], errors[session], label=days[session], **style
        )
    mean, spread, count = mean_and_spread(calibration, "rie_Chl_revised")
    if count:
        axes[5].axhspan(
            mean - np.nan_to_num(spread), mean + np.nan_to_num(spread), color="0.9", lw=0
        )
        axes[5].axhline(mean, color=BLACK, lw=0.6)
    axes[5].locator_params(axis="x", integer=True, min_n_ticks=1)
    axes[5].set(xlim=(0.5, len(days) + 0.5), xlabel="Calibration", ylabel="RIE of revised Chl")
    if len(days) <= 18:
        figure.legend(loc="outside lower center", ncols=min(len(days), 6))
    letter(axes)
    return figure
