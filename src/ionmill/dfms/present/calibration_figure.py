"""The diagnostic figure of the calibration: each sum of spectra against the fitted model."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ionmill.common.plotting import BLUE, TWO_COLUMNS, VERMILION, new_figure
from ionmill.dfms.calibrate.result.stored import instrument_of
from ionmill.dfms.model.detector import ROWS


def calibration_figure(calibration: xr.Dataset) -> Figure:
    figure = new_figure(TWO_COLUMNS, 4.8)
    (by_time, by_temperature), (by_mass, widths) = figure.subplots(2, 2)
    times = calibration.stack_time.values.astype("datetime64[us]")
    temperature = calibration.stack_temperature.values
    masses, mass = np.unique(calibration.stack_mass.values, return_inverse=True)
    epoch = instrument_of(calibration, []).epoch_of(times)
    reference = float(calibration.reference_temperature)
    grid = np.linspace(temperature.min(), temperature.max(), 50)
    for index, (row, colour, marker) in enumerate(zip(ROWS, (BLUE, VERMILION), "o^", strict=True)):
        fitted = calibration.isel(row=index).sel(commanded_mass=masses)
        points = {
            "color": colour,
            "marker": marker,
            "markersize": 2,
            "markeredgewidth": 0,
            "linestyle": "",
            "rasterized": True,
        }
        thermal = np.polynomial.Polynomial([0, float(fitted.p0_slope), float(fitted.p0_curvature)])
        terms = [
            fitted.p0.values[epoch],
            thermal(temperature - reference),
            fitted.p0_offset.values[mass],
        ]
        residual = fitted.stack_p0.values - sum(terms)
        by_time.plot(times, terms[0] + residual, **points)
        by_time.step(
            calibration.epoch_start,
            fitted.p0,
            where="post",
            color=colour,
            linewidth=0.7,
            label=f"LEDA {row}",
        )
        by_temperature.plot(temperature, terms[1] + residual, **points)
        by_temperature.plot(grid, thermal(grid - reference), color=colour, linewidth=0.7)
        by_mass.plot(mass + 0.24 * index - 0.12, terms[2] + residual, **points)
        by_mass.plot(
            np.arange(len(masses)) + 0.24 * index - 0.12,
            fitted.p0_offset,
            "_",
            color="black",
            markersize=8,
        )
        core = float(fitted.core_width) * np.exp(
            float(fitted.core_width_slope) * (temperature - reference)
        )
        widths.plot(temperature, core * fitted.stack_width_factor.values, **points)
        wing = f"wing {fitted.wing_width:.1f} px, {fitted.wing_share:.0%} of the area"
        label = f"{row}: {wing}; zoom {fitted.zoom:.3f}"
        widths.plot(
            grid,
            float(fitted.core_width) * np.exp(float(fitted.core_width_slope) * (grid - reference)),
            color=colour,
            linewidth=0.7,
            label=label,
        )
    by_time.set(xlabel="Time (UTC)", ylabel=f"$p_0$ at {reference:g} °C (pixel)".replace("-", "−"))
    by_time.legend()
    by_temperature.set(xlabel="Magnet temperature (°C)", ylabel="Change of $p_0$ (pixels)")
    by_mass.set(xlabel="Commanded m/z (u/e)", ylabel="Change of $p_0$ (pixels)")
    by_mass.set_xticks(range(len(masses)), [f"{value:g}" for value in masses])
    widths.set(xlabel="Magnet temperature (°C)", ylabel="Core width $w$ (pixels)")
    widths.legend(loc="upper left")
    low, high = widths.get_ylim()
    widths.set_ylim(low, high + 0.3 * (high - low))
    return figure
