import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ionmill.dfms.signal.selection import catalogue, signals
from ionmill.simulate.dfms import as_spectra
from ionmill.simulate.dfms_mission import Mission, simulate_day


@pytest.fixture(scope="module")
def day():
    return simulate_day(Mission(scans_per_day=2, faults=False), 0, 0)


def later(spectra, milliseconds):
    return spectra.assign_coords(time=spectra.time + np.timedelta64(milliseconds, "ms"))


@pytest.mark.parametrize("milliseconds", [0, 1, 999, 1000, -1000, 1900])
def test_of_copies_the_later_version_is_kept(day, milliseconds):
    old = as_spectra([day])
    new = later(old, milliseconds).assign(version=xr.full_like(old.version, 3.0))
    for parts, kept in (([old, new], 1), ([new, old], 0)):
        used = catalogue(parts).query("~repeated")
        assert used["part"].tolist() == [kept] * 12
        assert used["time"].is_monotonic_increasing


def test_the_next_spectrum_of_a_mass_is_no_copy(day):
    spectra = as_spectra([day])
    assert not catalogue([spectra, later(spectra, 20_000)])["repeated"].any()


def test_a_twin_is_no_copy_and_lends_its_p0(day):
    level3 = as_spectra([day], level=3).isel(spectrum=slice(6))
    records = catalogue([as_spectra([day]), later(level3, 1000)], masses=[35, 76])
    level2 = records.query("level == 2")
    assert not records["repeated"].any()
    assert level2["twinned"].tolist() == [True, True, False, False]
    expected = [*day.table["archive_p0"][[1, 5]], np.nan, np.nan]
    np.testing.assert_allclose(level2["archive_p0_a"], expected, rtol=1e-6)


@pytest.mark.parametrize("count", [1, 4, 60, 500])
def test_any_choice_of_records_gets_its_own_signals(count):
    random = np.random.default_rng(count)
    stored = random.random((2, 300, 2, 8), np.float32)
    parts = [xr.Dataset({"signal": (("spectrum", "row", "pixel"), each)}) for each in stored]
    part, position = random.integers(2, size=count), random.integers(300, size=count)
    found = signals(parts, pd.DataFrame({"part": part, "position": position}))
    np.testing.assert_array_equal(found, stored[part, position])
