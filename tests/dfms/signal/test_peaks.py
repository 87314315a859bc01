"""The peak fit, against a forward model that shares no code with it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from ionmill.dfms.model.instrument import TAIL_OFFSETS, Instrument, Mass, Peak
from ionmill.dfms.settings import FitSettings
from ionmill.dfms.signal.peaks import fit_peaks
from ionmill.dfms.signal.prepared import Batch

PIXELS = np.arange(1.0, 513)
P0, OFFSETS, NOISE = 284.3, np.array([-29.5, -23.2]), 0.6
GAIN = 1 - 0.5 * np.exp(-(((PIXELS - 268) / 15) ** 2))
TAIL = np.exp(TAIL_OFFSETS / 6) * np.heaviside(-TAIL_OFFSETS, 0.5)
TAIL *= 0.07 / TAIL.sum()


def one_ion(centres):
    """cloud ⊛ (gain × beam), with w = 3.5 and 10.5 for the peak and 2 for the beam."""
    distance = PIXELS - np.asarray(centres)[..., None]
    beam = (1 - TAIL.sum()) * norm.pdf(distance, 0, np.sqrt(2))
    for offset, share in zip(TAIL_OFFSETS[TAIL > 0], TAIL[TAIL > 0], strict=True):
        beam += share * np.exp(-((distance - offset) ** 2) / 4) / np.sqrt(4 * np.pi)
    cloud = sum(
        share * norm.pdf(PIXELS[:, None], PIXELS, np.sqrt((width**2 - 4) / 2))
        for share, width in ((0.77, 3.5), (0.23, 10.5))
    )
    return (beam * GAIN) @ cloud


def fitted(signal, shares=(0.5, 0.5), scatter=0.0, p0=P0, **options):
    mass, count = Mass(35.0, ions=75.0, ions_variance=40.0**2), len(signal)
    peaks = zip(mass.mz_at(OFFSETS), shares, strict=True)
    mass = replace(mass, peaks=tuple(Peak(mz, "", False, share, 0.1**2) for mz, share in peaks))
    times = np.zeros(count, "datetime64[us]")
    instrument = Instrument(
        masses={35.0: mass},
        reference_temperature=0.0,
        epoch_start=times[:1],
        segment=np.zeros(1, int),
        p0=np.full((1, 2), p0),
        p0_error=np.zeros((1, 2)),
        p0_by_temperature=np.zeros((2, 2)),
        initial_shape=np.c_[[6.4, 3.5, 10.5, 0.23]],
        p0_scatter=scatter,
        tail_below=np.array([0, 0.07, 0]),
    )
    nothing, gains = np.zeros((count, 2)), GAIN[None].astype(np.float32)
    batch = Batch(
        *(35.0, times, np.zeros(count), signal.astype(np.float32), nothing + NOISE),
        *(nothing, nothing, nothing, gains, nothing.astype(int), np.full((2, 512), 1e-3), False),
    )
    return fit_peaks(batch, instrument, FitSettings(**options))


def test_the_fit_is_least_squares_on_the_forward_model():
    shapes = one_ion(P0 + OFFSETS)
    signal = np.random.default_rng(0).normal([15, 60] @ shapes, NOISE, (20, 2, 512))
    ours = fitted(signal, shift_prior_px=1e-3, width_prior=1e-6)
    theirs = np.linalg.lstsq(shapes.T, signal.reshape(-1, 512).T, rcond=None)[0].T
    errors = NOISE * np.sqrt(np.diag(np.linalg.inv(shapes @ shapes.T)))
    # Each row keeps a twentieth of a pixel of freedom, which least squares lacks.
    assert np.abs((ours.ions.reshape(-1, 2) - theirs) / errors).max() < 0.15


@pytest.mark.parametrize("shift", [0.0, 0.4, -1.7])
def test_a_strong_spectrum_is_fitted_where_it_lies(shift):
    ions = np.array([2e5, 1e6])
    fit = fitted(np.tile(ions @ one_ion(P0 + shift + OFFSETS), (1, 2, 1)), (0.2, 0.8))
    np.testing.assert_allclose(fit.ions[0], [ions, ions], rtol=2e-3)
    np.testing.assert_allclose(fit.shift, shift, atol=0.01)


def test_empty_spectra_give_areas_of_either_sign_with_honest_errors():
    fit = fitted(np.random.default_rng(1).normal(0, NOISE, (2000, 2, 512)))
    pulls = fit.ions[..., 0] / np.sqrt(fit.ion_covariance[..., 0, 0])
    assert abs(pulls.mean()) < 0.05
    assert pulls.std() == pytest.approx(1, abs=0.04)
    assert fit.reduced_chi2.mean() == pytest.approx(1, abs=0.03)


def test_a_weak_ion_beside_a_strong_one_keeps_its_mean_when_p0_scatters():
    random, grid = np.random.default_rng(2), np.arange(-8, 8.01, 0.25)
    shapes = one_ion(P0 + grid[:, None] + OFFSETS)
    places = np.abs(random.normal(0, 2, (3000, 1)) - grid).argmin(axis=1)
    ions = [15, 60] * random.lognormal(0, 0.4, (3000, 2))
    expected = np.einsum("si,sip->sp", ions, shapes[places])
    signal = random.normal(expected[:, None], NOISE, (3000, 2, 512))
    ours = fitted(signal, (0.2, 0.8), scatter=2.0).ions.mean(axis=(0, 1))
    np.testing.assert_allclose(ours, ions.mean(axis=0), rtol=0.02)
    assert fitted(signal, (0.2, 0.8)).ions[..., 0].mean() > 1.05 * ions[:, 0].mean()


@pytest.mark.parametrize("p0", [-50.0, 1.0, 40.0, 500.0, 900.0])
def test_a_window_may_overhang_the_row(p0):
    fit = fitted(np.zeros((2, 2, 512)), p0=p0, scatter=9.0)
    assert not np.nan_to_num(fit.ions).any()
