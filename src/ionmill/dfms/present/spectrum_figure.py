"""One spectrum, or the mean of many, with its fit and residuals."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ionmill.common.plotting import BLACK, GREY, PALETTE, TWO_COLUMNS, new_figure, plain
from ionmill.dfms.flag.by_mass import label_of
from ionmill.dfms.model.detector import ROWS

# A linear axis would hide a trace ion under a peak that is this many times the noise.
_LARGEST_LINEAR_RANGE = 300
_BAND_SIGMA = 3


def spectrum_figure(spectrum: xr.Dataset, title: str) -> Figure:
    figure = new_figure(TWO_COLUMNS, 4.0)
    above, below = figure.subplots(2, len(ROWS), sharex=True, sharey="row", height_ratios=(3, 1))
    for row, signal_axes, residual_axes in zip(ROWS, above, below, strict=True):
        own = spectrum.sel(row=row)
        _signal(signal_axes, own)
        count = f"{int(own.spectra)} spectr{'um' if own.spectra == 1 else 'a'}"
        # A title of the whole figure would lie under its banner.
        heading = plain(title) if row == ROWS[0] else ""
        signal_axes.set_title(f"{heading}\nLEDA {row}: {count}", loc="left")
        band = _BAND_SIGMA * own.error
        residual_axes.fill_between(own.mz, -band, band, color=GREY, alpha=0.3, linewidth=0)
        residual_axes.plot(own.mz, own.residual, color=BLACK, linewidth=0.6)
        residual_axes.set_xlabel("m/z (u/e)")
        residual_axes.xaxis.set_major_locator(MaxNLocator(4))
    noise = float(spectrum.error.median())
    if spectrum.signal.max() > _LARGEST_LINEAR_RANGE * noise:
        above[0].set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(_BAND_SIGMA * noise)))
        above[0].set_ylim(float(spectrum.signal.min()) - noise, 2 * float(spectrum.signal.max()))
    above[0].set_ylabel("Ions per pixel")
    below[0].set_ylabel(f"Residual,\nwith ±{_BAND_SIGMA}σ")
    handles, labels = above[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 6))
    return figure


def _signal(axes: Axes, own: xr.Dataset) -> None:
    axes.plot(own.mz, own.signal, "o", color=BLACK, ms=1.8, mew=0, label="data", zorder=3)
    axes.plot(own.mz, own.fit, color=GREY, linewidth=1.6, label="fit")
    for index, ion in enumerate(own.ion.values):
        line = ("-", "--", ":")[index // len(PALETTE) % 3]
        curve, colour = own.ion_fit.isel(ion=index), PALETTE[index % len(PALETTE)]
        axes.plot(own.mz, curve, line, color=colour, linewidth=0.7, label=label_of(str(ion)))
