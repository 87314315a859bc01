"""Selecting an ion, a ratio or a parent gives that one or raises, in memory and in every file."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

from ionmill.common import blocks
from ionmill.dfms.aggregate import aggregate, ion_series
from ionmill.dfms.aggregate.ratios import pair_up
from ionmill.dfms.aggregate.series import pair_series, pairs_of
from ionmill.dfms.densities import neutral_densities
from ionmill.dfms.densities.step import density_table
from ionmill.products import open_product, write_product
from ionmill.simulate.dfms_coma import sensitivity_table
from ionmill.simulate.dfms_mission import MASSES, Mission, simulate_days
from ionmill.simulate.dfms_trial import run_trial

MISSION = Mission(days=4, span_days=480, masses=(18, *MASSES), faults=False)


@pytest.fixture(scope="module")
def days():
    return simulate_days(MISSION, 0)


@pytest.fixture(scope="module")
def survey(days):
    return run_trial(MISSION, 0, days, survey=True)


@pytest.fixture
def large(monkeypatch):
    """Every array counts as large, as those of a whole mission do."""
    monkeypatch.setattr(blocks, "MAX_WHOLE_BYTES", 0)


def written(dataset, folder):
    write_product(dataset, folder / "product.nc", "made")
    return folder / "product.nc"


def assert_each_ion_is_its_own(rates, days, ions=("35Cl+", "37Cl+", "H2O+")):
    for ion in ions:
        own = rates.sel(ion=ion, row="A").dropna("spectrum", subset=["rate"])
        arrived = np.concatenate([day.arrived[ion][:, 0] for day in days])
        assert (abs(own.rate - arrived / 19.66) < 4 * own.rate_random_error).all()


def test_rates_have_one_layout_with_and_without_a_survey(survey, days, tmp_path):
    for rates, ions in ((run_trial(MISSION, 0, days).rates, 2), (survey.rates, 3)):
        stored = open_product(path := written(rates, tmp_path))
        assert rates.rate.dims == stored.rate.dims == ("spectrum", "row", "ion")
        assert_each_ion_is_its_own(stored, days, ("35Cl+", "37Cl+", "H2O+")[:ions])
        with xr.open_dataset(path) as plain:
            np.testing.assert_array_equal(plain.isel(ion=2).rate, rates.rate[..., 2])


@pytest.mark.parametrize("lazy", [False, True])
def test_large_rates_are_stored_by_mass_and_come_back_the_same(survey, days, large, tmp_path, lazy):
    trial = run_trial(MISSION, 0, days, survey=True)
    path = written(trial.rates, tmp_path)
    with open_product(path, lazy=lazy) as stored:
        assert_each_ion_is_its_own(stored, days)
        xr.testing.assert_equal(aggregate(stored, trial.settings), survey.ratios)
        for key in (
            {},
            {"spectrum": [9, 2, 2], "ion": slice(None, None, -2)},
            {"ion": -1, "row": 1},
        ):
            xr.testing.assert_equal(stored.isel(key), survey.rates.isel(key))
        assert stored.rate.units == "s-1"
    with xr.open_dataset(path) as plain, xr.open_dataset(path, group="mz_37") as group:
        assert "rate" not in plain
        own = group.rate[..., group.ion_label.values.tolist().index("37Cl+")]
        np.testing.assert_allclose(own.values.ravel(), ion_series(survey.rates, "37Cl+")["rate"])


def test_a_file_with_groups_is_the_same_each_time(survey, large, tmp_path):
    first = written(survey.rates, tmp_path).read_bytes()
    assert written(survey.rates, tmp_path).read_bytes() == first


def in_format_1(dataset, folder):
    path = written(dataset, folder)
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = np.int32(1)
    return path


def test_a_survey_of_format_1_opens_in_the_present_layout(survey, tmp_path):
    rates = survey.rates
    spectrum, ion = np.nonzero(rates.commanded_mass.values[:, None] == rates.ion_mass.values)
    by_peak = {
        name: (("peak", "row"), each.values[spectrum, :, ion], each.attrs)
        for name, each in rates.data_vars.items()
        if name.startswith("rate")
    }
    positions = {"long_name": "position", "units": "1"}
    by_peak |= {
        "peak_spectrum": ("peak", spectrum, positions),
        "peak_ion": ("peak", ion, positions),
    }
    opened = open_product(in_format_1(rates.assign(by_peak), tmp_path))
    xr.testing.assert_equal(opened.drop_dims("peak"), rates)


def test_no_ratio_or_parent_is_selected_in_vain(survey, tmp_path):
    sensitivity_table().to_csv(table := tmp_path / "sensitivities.csv", index=False)
    settings = survey.settings.model_copy(update={"sensitivities": table})
    pairs = pair_series(pair_up(survey.rates, settings), survey.rates)
    densities = neutral_densities(survey.rates, settings)
    for product, name, label, use in (
        (pairs, "ratio", "37Cl+/35Cl+", lambda each: pairs_of(each, "37Cl+/35Cl+")),
        (densities, "parent", "H2O", density_table),
    ):
        with xr.open_dataset(path := written(product, tmp_path)) as plain:
            for key in (name, f"{name}_label"):
                with pytest.raises((KeyError, ValueError)):
                    plain.sel({key: label})
        present = open_product(path)
        with netCDF4.Dataset(path, "a") as file:
            file.renameDimension(f"{name}_number", name)
            file.coordinates, file.format_version = f"{name}_label", np.int32(1)
        for each in (product, present, open_product(path)):
            with pytest.raises((KeyError, ValueError)):
                each.sel({name: label})
            assert len(use(each)) == len(use(product)) > 0
            assert each[name].values.tolist() == product[name].values.tolist()
