"""The numbers that Dhooghe et al. 2021 print, from the physics."""

import numpy as np
import pandas as pd
import pytest
from support import sample

from ionmill.dfms.aggregate.estimators import remainder_error, weighted_log_average
from ionmill.dfms.flag.step import largest_off_pointing
from ionmill.dfms.model.detector import ELECTRONS_PER_COUNT, pixels_from_p0
from ionmill.dfms.model.ions import parse_ion
from ionmill.dfms.model.response import UnknownResponseError, delta_37cl, response


def response_of(ratio, **options):
    return response(*map(parse_ion, ratio.split("/")), **options)


def test_equation_4():
    assert largest_off_pointing(np.array([10, 30, 100])).round(2).tolist() == [18.81, 12.96, 10.89]


@pytest.mark.parametrize(
    ("ratio", "transmission", "yields", "factor", "single", "average"),
    [
        ("37Cl+/35Cl+", 1.028, 1.148, 1.180, 4.6, 5.3),
        ("H37Cl+/H35Cl+", 1.027, 1.145, 1.176, 4.8, 5.5),
        ("35Cl+/H35Cl+", 0.986, 1.007, 0.993, 4.2, 4.9),
        # The paper prints 4.2 for one spectrum, but its items add up to 4.4.
        ("37Cl+/H37Cl+", 0.987, 1.010, 0.997, 4.4, 5.1),
    ],
)
def test_factors_and_errors_of_equations_12_14_19_20(
    ratio, transmission, yields, factor, single, average
):
    found = response_of(ratio)
    parts = np.round([found.transmission, found.yield_ratio], 3)
    assert parts.tolist() == [transmission, yields]
    # The paper multiplies the rounded parts, which for equation 20 turns 0.9965 into 0.997.
    assert round(parts.prod(), 3) == factor
    assert found.factor == found.transmission * found.yield_ratio
    assert (round(100 * found.single_error, 1), round(100 * found.average_error, 1)) == (
        single,
        average,
    )


def test_weighted_log_average_of_table_2():
    average = weighted_log_average([0.297, 0.283], [0.006 / 0.297, 0.006 / 0.283])
    assert np.round(average, 3).tolist() == [0.290, 0.004]


def test_delta_37cl():
    assert round(delta_37cl(0.336)[0]) == 51
    # The paper's 55 ‰ is 0.0176, which it prints as 0.017.
    assert round(delta_37cl(0.336, 0.0176)[1]) == 55


def test_appendix_a_method_error():
    """1.5 % on r moves H37Cl+ "by up to 5.5 %" at α = 1/4."""
    assert remainder_error(0.25, 0.0, 0.0, 0.142, 0.015 * 0.142) == pytest.approx(0.055, abs=0.002)
    # With Poisson errors alone, 100 of 500 ions are known to 10 %.
    assert remainder_error(0.25, 500**-0.5, 0.0, 0.142, 0.0) == pytest.approx(0.1)


def test_equation_1_against_a_real_product():
    (table,) = sample("real/dfms").glob("*.csv")
    values = pd.read_csv(table, index_col=0)["DFMS_HOUSEKEEPING_VALUE"]
    assert round(ELECTRONS_PER_COUNT, 1) == float(values["ROSINA_DFMS_SCI_SIGNAL_CAL_VAL_A"])


def test_pixels_between_the_neighbours_of_table_1():
    spacings = pixels_from_p0(np.array([34.9757, 35.9835, 37.9737]), [34.9689, 35.9767, 37.9720])
    assert spacings.round(1).tolist() == [6.3, 6.1, 1.5]


def test_no_factor_is_made_up():
    with pytest.raises(UnknownResponseError, match="no value for C"):
        response_of("C3H+/35Cl+")
    with pytest.raises(UnknownResponseError, match="post-accelerated"):
        response_of("CS2+/35Cl+")
    doubled = response_of("C3+/35Cl+", coefficients={"c": 2.0}).factor
    assert doubled == pytest.approx(response_of("C3+/35Cl+", coefficients={"C": 1.0}).factor / 2)
