"""The product writer, with the flags and the provenance that it stores."""

import json
from enum import IntFlag

import netCDF4
import numpy as np
import pytest
import xarray as xr
from support import assert_cf_compliant

from ionmill.common import provenance
from ionmill.errors import InputError
from ionmill.flags import count_flags, flag_variable
from ionmill.products import open_product, write_product


class Quality(IntFlag):
    LOW = 1
    DUST = 4


@pytest.fixture
def dataset():
    times = np.array(["2015-08-13T02:03:00.123", "2015-08-14"], dtype="M8[ns]")
    rate = xr.DataArray(
        [[-1.5, 2], [np.nan, 0.5]],
        {"time": times, "ion": ["³⁵Cl⁺", "HCl"]},
        attrs={"long_name": "rate", "units": "s-1"},
    )
    raised = {Quality.LOW: rate < 1, Quality.DUST: rate.time == times[1]}
    qc = flag_variable(Quality, rate, raised)
    return xr.Dataset({"rate": rate, "rate_random_error": rate.copy(), "qc": qc}).transpose(
        ..., "time"
    )


def test_each_flag_sets_its_own_bit(dataset):
    assert dataset.qc.values.tolist() == [[1, 4], [0, 5]]
    assert count_flags(dataset.qc) == {"low": 2, "dust": 2}


def test_a_product_comes_back_as_it_went_and_is_cf(dataset, tmp_path):
    paths = [tmp_path / "é 1.nc", tmp_path / "2.nc"]
    for path in paths:
        write_product(dataset, path, "Rates", {"limit": 2})
    assert paths[0].read_bytes() == paths[1].read_bytes()
    xr.testing.assert_equal(open_product(paths[0]), dataset)
    with netCDF4.Dataset(paths[1]) as file:
        assert file["rate"].ancillary_variables == "rate_random_error qc"
        assert json.loads(file.configuration) == {"limit": 2}
        assert (file.title, file.synthetic) == ("Rates", "no")
    assert_cf_compliant(paths[1])


def test_provenance_and_the_synthetic_mark_are_inherited(dataset, tmp_path):
    provenance.note(parent := xr.Dataset(), "inputs", "a.tab", "two\nlines")
    provenance.mark_synthetic(parent)
    provenance.note(dataset, "inputs", "b.tab", "a.tab")
    write_product(provenance.inherit(dataset, [parent]), tmp_path / "p.nc", "Rates")
    product = open_product(tmp_path / "p.nc")
    assert provenance.notes(product, "inputs") == ["a.tab", "two lines", "b.tab"]
    assert provenance.notes(product, "warnings") == []
    assert "SYNTHETIC" in product.title


def test_a_number_without_units_is_not_written(dataset, tmp_path):
    del dataset.rate.attrs["units"]
    with pytest.raises(ValueError, match="'rate' has no units"):
        write_product(dataset, tmp_path / "p.nc", "Rates")
    assert not list(tmp_path.iterdir())


def test_a_later_format_is_refused(dataset, tmp_path):
    write_product(dataset, tmp_path / "p.nc", "Rates")
    with netCDF4.Dataset(tmp_path / "p.nc", "a") as file:
        file.format_version += 1
    with pytest.raises(InputError, match="later version"):
        open_product(tmp_path / "p.nc")


@pytest.mark.parametrize("unit", ["D", "s", "ms", "us", "ns"])
def test_times_of_any_resolution_come_back(tmp_path, unit):
    times = np.array(["2015-08-13", "2015-08-14"], dtype=f"M8[{unit}]")
    ends = np.array(["2015-08-15", "NaT"], dtype=f"M8[{unit}]")
    write_product(xr.Dataset({"end": ("time", ends)}, {"time": times}), tmp_path / "a.nc", "times")
    product = open_product(tmp_path / "a.nc")
    np.testing.assert_array_equal(product.time.values, times)
    np.testing.assert_array_equal(product.end.values, ends)


@pytest.mark.parametrize("names", [["a.tab", "données/MC_1.TAB"], [""], []])
def test_file_names_come_back(tmp_path, names):
    files = xr.Variable("spectrum", np.array(names, dtype=str), {"long_name": "file"})
    write_product(xr.Dataset({"file": files}), tmp_path / "a.nc", "files")
    assert open_product(tmp_path / "a.nc").file.values.tolist() == names
