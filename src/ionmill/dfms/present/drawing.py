"""Each figure of a run by its name: how to draw it, and the failed checks that touch it."""

from collections.abc import Callable
from functools import partial

import xarray as xr
from matplotlib.figure import Figure

from ionmill.common.checks import checks_of
from ionmill.dfms.aggregate.ions import ions_to_draw
from ionmill.dfms.flag.by_mass import find_signal
from ionmill.dfms.model.ions import CL, COMA, CS2, GAMMA_35, GAMMA_37, HCL, PAPER_SIGNALS
from ionmill.dfms.present import figures, pooled_figures, survey_figures
from ionmill.dfms.present.calibration_figure import calibration_figure
from ionmill.dfms.present.marks import density_grounds, doubts, ion_grounds, ratio_grounds
from ionmill.dfms.settings import DfmsSettings

_CORRELATIONS = {
    "figure3": CL,
    "figure4": HCL,
    "figure5": GAMMA_35,
    "figure7": GAMMA_37,
    "figureA1": CS2,
}
_OF_SPECTRA: dict[str, Callable[[xr.Dataset], Figure]] = {
    "calibration": calibration_figure,
    "pooled": pooled_figures.first_page,
    "mean_spectrum": pooled_figures.mean_spectrum,
    "figure1": figures.sum_spectra,
}
Drawing = tuple[Callable[[], Figure], list[str]]


def drawing(name: str, products: dict[str, xr.Dataset], settings: DfmsSettings) -> Drawing:
    """`products` holds those that the figure needs, by the stems of their files."""
    if name in _OF_SPECTRA:
        (product,) = products.values()
        failed = [check.name for check in checks_of(product) if check.status == "fail"]
        return partial(_OF_SPECTRA[name], product), failed
    if "ratios" in products:
        return _of_a_ratio(name, products, settings)
    ions = products["ions"]
    if name == "densities":
        grounds = density_grounds(products[name], ions)
        draw = partial(survey_figures.densities_against_time, products[name])
        return draw, doubts(grounds, grounds, ions, products[name])
    if name == "figure2":
        shown, draw = list(PAPER_SIGNALS), partial(figures.rates, products["ion_series"])
    else:
        shown = ions_to_draw(ions, settings)
        draw = partial(survey_figures.ions_against_time, products["ion_series"], shown)
        shown = [find_signal(name, ions.ion.values) or name for name in shown]
    return draw, doubts(shown, ion_grounds(ions), ions)


def _of_a_ratio(name: str, products: dict[str, xr.Dataset], settings: DfmsSettings) -> Drawing:
    ratios = products["ratios"]
    if name == "figure8":
        ratio, draw = COMA, partial(figures.delta_against_others, ratios, settings.literature)
    elif name == "figure6":
        days = settings.average.moving_average_days
        ratio, draw = GAMMA_35, partial(figures.ratio_against_time, products["pairs"], days)
    else:
        ratio = _CORRELATIONS[name]
        draw = partial(figures.correlation, ratio, products["pairs"], ratios)
    return draw, doubts([ratio], ratio_grounds(ratios), ratios)
