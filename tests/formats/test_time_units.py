import cf_units
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionmill.formats.dates import local_to_utc
from ionmill.formats.time_units import parse_time_units

FORMS = ["%Y-%m-%d", "%Y-%m-%d %H", "%Y-%m-%dT%H:%M", "%Y%m%dT%H%M%S", "%Y-%m-%d %H:%M:%S.5"]


@given(
    st.sampled_from(["s", "sec", "seconds", "ms", "min", "h", "hr", "hours", "d", "days", "weeks"]),
    st.sampled_from(["since", "after", "from", "ref", "@"]),
    st.datetimes(np.datetime64("1900-01-01", "s").item(), np.datetime64("2100-01-01", "s").item()),
    st.sampled_from(FORMS),
    st.sampled_from(["", " UTC", "Z", " -6:00", " +0530", " +1"]),
)
def test_the_instant_is_that_of_udunits(unit, word, epoch, form, zone):
    text = f"{unit} {word} {epoch.strftime(form)}{zone if ':%S' in form else ''}"
    units = parse_time_units(text, "UTC")
    start = local_to_utc(np.array([units.epoch]), units.zone)[0] - np.datetime64("1970-01-01")
    theirs = cf_units.Unit(text.replace(f" {word} ", " since "))
    expected = theirs.convert(7.0, cf_units.Unit("seconds since 1970-01-01"))
    assert start / np.timedelta64(1, "s") + 7 * units.seconds == pytest.approx(expected, abs=1e-3)
    assert parse_time_units(str(units)) == units


@pytest.mark.parametrize(
    "text", ["seconds", "hours from 00:00 UTC", "days since 02/03/2021", "days since 2021-13-01"]
)
def test_without_one_clear_reference_there_are_no_units(text):
    assert parse_time_units(text) is None
