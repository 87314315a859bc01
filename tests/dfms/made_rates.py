"""Flagged rates made straight from numbers of ions, for the stages after the fit."""

import numpy as np
import xarray as xr

from ionmill.dfms.model.ions import parse_ion

IONS = ("35Cl+", "H35Cl+", "37Cl+", "CS2++ & H37Cl+", "CS2+")


def rates_of(counts, minutes=None, ions=IONS, noise=0.0, **by_spectrum):
    """From ions by scan, ion and row. Each ion has a spectrum of its own, of one second.

    Further variables, such as `mode` or `integration_time`, broadcast to scans and ions.
    """
    scans, size, _ = counts.shape
    ions = list(ions[:size])
    usual = {
        "commanded_mass": [parse_ion(name.split(" & ")[0]).nominal_mz for name in ions],
        "integration_time": 1.0,
        "distance": 30.0,
        "gain_step": 16.0,
        "mode": 222,
        "level": 2,
        "temperature": 0.0,
    }
    by_spectrum = {
        name: np.broadcast_to(values, (scans, size)).flatten()
        for name, values in (usual | by_spectrum).items()
    }
    spread = np.full((scans, size, 2, size), np.nan)
    spread[:, np.arange(size), :, np.arange(size)] = counts.transpose(1, 0, 2)
    spread = spread.reshape(-1, 2, size)
    seconds = by_spectrum["integration_time"][:, None, None]
    if minutes is None:
        minutes = (120 * np.arange(scans)[:, None] + np.arange(size)).ravel()
    times = np.datetime64("2014-10-20", "us") + np.array(minutes) * np.timedelta64(60, "s")
    by_ion = ("spectrum", "row", "ion")
    return xr.Dataset(
        {
            "rate": (by_ion, spread / seconds),
            "rate_random_error": (by_ion, np.sqrt(spread.clip(0) + noise**2) / seconds),
            "rate_fit_error": (by_ion, (0 * spread + noise) / seconds),
            "qc": (("spectrum", "row"), np.zeros(spread.shape[:2], int)),
            **{name: ("spectrum", values) for name, values in by_spectrum.items()},
        },
        {"time": ("spectrum", times), "ion": ions, "row": ["A", "B"]},
        {"integration_time_s": 1.0},
    )


def expected_counts(random, scans, level=400.0):
    """The paper's five signals: 37Cl/35Cl is 0.32, Cl+/HCl+ of the areas 0.5, and r 0.15."""
    hcl, cs2 = random.lognormal(np.log(level), 0.6, (2, scans, 1)).repeat(2, axis=2)
    return np.stack(
        [0.5 * hcl, hcl, 0.5 * hcl * 0.32 / 1.1803, hcl * 0.32 / 1.1763 + 0.15 * cs2, cs2], axis=1
    )
