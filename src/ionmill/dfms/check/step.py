"""Every check of the ion rates and their ratios."""

import xarray as xr

from ionmill.common.checks import Check, checks_of
from ionmill.dfms.aggregate.bins import Timeline
from ionmill.dfms.aggregate.ions import mean_rates
from ionmill.dfms.aggregate.ratios import pair_up
from ionmill.dfms.check.areas import no_negative_area, scatter_matches_errors
from ionmill.dfms.check.assignment import peaks_keep_their_ions
from ionmill.dfms.check.constancy import ratios_are_constant
from ionmill.dfms.check.dependence import dependence_checks
from ionmill.dfms.check.inputs import background_covers, gain_model, spectra_kept
from ionmill.dfms.settings import DfmsSettings


def check_results(rates: xr.Dataset, settings: DfmsSettings) -> list[Check]:
    """Test the rates and their ratios against what they assume.

    Parameters
    ----------
    rates : xarray.Dataset
        From `flag_spectra`, in ions per second.
    settings : DfmsSettings
        Its `average`, `ratios` and `periods` are used.

    Returns
    -------
    list of Check
        The rows of checks.csv: those that the rates carry from the calibration, then the rest.
    """
    timeline = Timeline(pair_up(rates, settings), rates)
    return checks_of(rates) + result_checks(rates, timeline, mean_rates(rates))


def result_checks(rates: xr.Dataset, timeline: Timeline, ions: xr.Dataset) -> list[Check]:
    paired = timeline.paired
    return [
        *dependence_checks(paired, rates.temperature.values),
        ratios_are_constant(timeline),
        no_negative_area(ions, paired),
        peaks_keep_their_ions(rates),
        scatter_matches_errors(paired),
        spectra_kept(rates, paired),
        gain_model(rates, ions),
        background_covers(rates, paired),
    ]
