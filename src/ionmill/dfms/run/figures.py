"""Each DFMS figure by its name: how to draw it, and the failed checks that touch it."""

from collections.abc import Callable
from functools import partial

import xarray as xr
from matplotlib.figure import Figure

from ionmill.common.checks import checks_of
from ionmill.common.plotting import Drawing, NothingToDrawError
from ionmill.common.provenance import is_synthetic
from ionmill.dfms.aggregate.bins import Timeline, binned_ratios
from ionmill.dfms.aggregate.ions import ions_to_draw
from ionmill.dfms.aggregate.ratios import pair_up
from ionmill.dfms.check.marks import Marks, density_name
from ionmill.dfms.flag.by_mass import find_signal
from ionmill.dfms.model.ions import CL, COMA, CS2, GAMMA_35, GAMMA_37, HCL, PAPER_SIGNALS
from ionmill.dfms.present import coadded_figures, figures, survey_figures
from ionmill.dfms.present.binned_figure import ratios_in_bins, ratios_to_draw
from ionmill.dfms.present.calibration_figure import calibration_figure
from ionmill.dfms.settings import DfmsSettings
from ionmill.store import Store

_CORRELATIONS = {
    "figure3": CL,
    "figure4": HCL,
    "figure5": GAMMA_35,
    "figure7": GAMMA_37,
    "figureA1": CS2,
}
_OF_SPECTRA: dict[str, tuple[Callable[[xr.Dataset], Figure], str]] = {
    "calibration": (calibration_figure, "calibration"),
    "pooled": (coadded_figures.first_page, "calibration"),
    "mean_spectrum": (coadded_figures.mean_spectrum, "calibration"),
    "figure1": (figures.sum_spectra, "example_spectra"),
}
# What draws a figure, and the names of its failed checks.
_Marked = tuple[Callable[[], Figure], list[str]]


def drawing_of(name: str, store: Store, settings: DfmsSettings) -> Drawing:
    if name in _OF_SPECTRA:
        plot, product = _OF_SPECTRA[name]
        failed = [check.name for check in checks_of(store[product]) if check.status == "fail"]
        return Drawing(partial(plot, store[product]), is_synthetic(store[product]), failed)
    of = _of_ions if name in ("figure2", "ions", "densities") else _of_a_ratio
    draw, failed = of(name, store, settings)
    return Drawing(draw, is_synthetic(store["ratios"]), failed)


def further_pages(calibration: xr.Dataset) -> dict[str, Drawing]:
    """The co-added spectra of the masses that the figure `pooled` has no room for, by name."""
    return {
        f"mz-{masses[0]:03g}-to-{masses[-1]:03g}": Drawing(
            partial(coadded_figures.coadded_spectra, calibration, masses), is_synthetic(calibration)
        )
        for masses in coadded_figures.coadded_pages(calibration)[1:]
    }


def _of_ions(name: str, store: Store, settings: DfmsSettings) -> _Marked:
    ions = store["ions"]
    if name == "densities":
        if name not in store:
            return _without_sensitivities, []
        parents = map(density_name, store[name].parent.values)
        draw = partial(survey_figures.densities_against_time, store[name])
        return draw, Marks(ions, store[name]).failed(*parents)
    if name == "figure2":
        shown, draw = list(PAPER_SIGNALS), partial(figures.rates, store["ion_series"])
    else:
        shown = ions_to_draw(ions, settings)
        draw = partial(survey_figures.ions_against_time, store["ion_series"], shown)
        shown = [find_signal(name, ions.ion.values) or name for name in shown]
    return draw, Marks(ions).failed(*shown)


def _without_sensitivities() -> Figure:
    raise NothingToDrawError("densities need dfms.sensitivities")


def _of_a_ratio(name: str, store: Store, settings: DfmsSettings) -> _Marked:
    ratios = store["ratios"]
    if name == "figure8":
        shown, draw = [COMA], partial(figures.delta_against_others, ratios, settings.literature)
    elif name == "figure6":
        binned = _binned(store, settings)
        shown, draw = [GAMMA_35], partial(figures.ratio_against_time, store["pairs"], binned)
    elif name == "binned_ratios":
        shown = ratios_to_draw(ratios)
        draw = partial(ratios_in_bins, _binned(store, settings), ratios, settings.periods)
    else:
        shown = [_CORRELATIONS[name]]
        draw = partial(figures.correlation, shown[0], store["pairs"], ratios)
    return draw, Marks(ratios).failed(*shown)


def _binned(store: Store, settings: DfmsSettings) -> xr.Dataset:
    """A run of an earlier release has the rates, and no bins."""
    if "binned_ratios" in store:
        return store["binned_ratios"]
    rates = store["ion_rates"]
    return binned_ratios(Timeline(pair_up(rates, settings), rates), settings)
