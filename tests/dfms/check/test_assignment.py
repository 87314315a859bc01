"""A strong peak that some spectra give to its neighbour."""

from dataclasses import replace

import numpy as np
import pytest
from dfms.made_rates import rates_of

from ionmill.dfms.check.assignment import NAME, peaks_keep_their_ions
from ionmill.simulate.dfms_effects import Effects
from ionmill.simulate.dfms_mission import MASSES
from ionmill.simulate.dfms_trial import random_mission, run_trial

SCANS = 400


def one_mass(change, weak=2.0):
    """CO2+ and N2O+ in the same spectra, 20 minutes apart."""
    random = np.random.default_rng(0)
    expected = np.tile([500.0, weak], (SCANS, 2, 1))
    change(expected)
    counts = random.poisson(expected).astype(float)
    rates = rates_of(counts[:, :, :1].swapaxes(1, 2), 20 * np.arange(SCANS), ions=("CO2+",))
    rates = rates.reindex(ion=["CO2+", "N2O+"])
    rates["rate"].values = counts
    rates["rate_random_error"].values = np.sqrt(counts + 4)
    return rates


def swap(expected):
    expected[[50, 200, 201]] = expected[[50, 200, 201], :, ::-1]


def outburst(expected):
    expected[50, :, 1] = 2000


def season(expected):
    share = np.linspace(0, 1, SCANS)[:, None]
    expected[..., 0], expected[..., 1] = 500 * (1 - share), 500 * share


def test_a_few_swapped_spectra_fail_the_weak_ion():
    check = peaks_keep_their_ions(one_mass(swap))
    assert (check.status, check.touches) == ("fail", ("N2O+",))


def test_flagged_spectra_do_not_count():
    rates = one_mass(swap)
    rates["qc"][[50, 200, 201]] = 1
    assert peaks_keep_their_ions(rates).status == "pass"


@pytest.mark.parametrize("change", [outburst, season])
def test_what_the_coma_may_do_passes(change):
    assert peaks_keep_their_ions(one_mass(change)).status == "pass"


def test_a_trace_ion_beside_carbon_dioxide_is_right_or_marked():
    planted = 0.76
    mission = replace(
        random_mission(100, 57, Effects.all()),
        masses=tuple(sorted((*MASSES, 16, 21, 26, 44))),
        trace_ions=(("N2O+", planted),),
    )
    trial = run_trial(mission, 57, ions=["N2O+"])
    rates = trial.rates.sel(ion="N2O+")
    found = float((rates.rate * rates.integration_time).where(rates.qc == 0).mean())
    (check,) = (check for check in trial.checks() if check.name == NAME)
    assert (found > 10 * planted) == ("N2O+" in check.touches)
