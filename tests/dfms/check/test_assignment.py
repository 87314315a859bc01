"""A strong peak that some spectra give to its neighbour."""

import numpy as np
import pytest
from dfms.made_rates import rates_of

from ionmill.dfms.check.assignment import peaks_keep_their_ions

SCANS = 400


def one_mass(change, weak=2.0, minutes=20):
    """CO2+ and N2O+ in the same spectra, so many minutes apart."""
    random = np.random.default_rng(0)
    expected = np.tile([500.0, weak], (SCANS, 2, 1))
    change(expected)
    counts = random.poisson(expected).astype(float)
    rates = rates_of(counts[:, :, :1].swapaxes(1, 2), minutes * np.arange(SCANS), ions=("CO2+",))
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


def test_a_swap_that_is_lost_in_the_noise_of_the_sum_passes():
    rates = one_mass(swap)
    rates["rate_random_error"].values[:] = 60
    assert peaks_keep_their_ions(rates).status == "pass"
    rates["rate_random_error"].values[:] = 40
    assert peaks_keep_their_ions(rates).status == "fail"


def test_flagged_spectra_do_not_count():
    rates = one_mass(swap)
    rates["qc"][[50, 200, 201]] = 1
    assert peaks_keep_their_ions(rates).status == "pass"


@pytest.mark.parametrize("change", [outburst, season])
def test_what_the_coma_may_do_passes(change):
    assert peaks_keep_their_ions(one_mass(change)).status == "pass"


def test_spectra_that_lie_far_apart_cannot_tell():
    check = peaks_keep_their_ions(one_mass(swap, minutes=7 * 60))
    assert check.status == "not_run"
    assert "under 6 hours apart" in check.advice
