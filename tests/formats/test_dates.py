from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionmill.formats.dates import (
    AmbiguousDateError,
    DateError,
    MissingZoneError,
    parse_times,
    parse_zone,
)

TIMES = st.datetimes(datetime(1970, 1, 1), datetime(2068, 1, 1))


@pytest.mark.parametrize(
    "text",
    [
        "2015-08-13T14:03:00",
        "14:03:00 13/08/2015",
        "13.08.2015 14.03.00",
        "2015-08-13_14-03-00",
        "13/08/2015 14h03",
        "13AUG2015:14:03:00",
        "2015年8月13日 14:03",
        "2015-08-13T14:03:00Z",
        "2015-08-13t14:03:00.000z",
        " 2015-08-13 14:03 UTC",
        "2015-08-13T16:03:00+02:00",
        "2015-08-13 09:03:00 -0500",
        "2015/8/13 14:03:00,0",
        "2015-225T14:03:00",
        "20150813T140300Z",
        "20150813_1403",
        "13.08.2015 14:03",
        "13.08.15 14:03",
        "8/13/15 14:03",
        "8/13/2015 2:03:00 PM",
        "13-AUG-2015 14:03",
        "August 13th, 2015, 2:03 p.m.",
        "Thu, 13 Aug 2015 14:03:00 GMT",
        "Thu Aug 13 14:03:00 2015",
    ],
)
def test_spellings_of_one_time(text):
    assert parse_times([text]).tolist() == [datetime(2015, 8, 13, 14, 3)]


@given(
    st.lists(TIMES, max_size=5),
    st.sampled_from(
        [
            ("%Y-%m-%dT%H:%M:%S.%f", None),
            ("%Y-%jT%H:%M:%S.%f", None),
            ("%d.%m.%Y %H:%M:%S,%f", None),
            ("%b %d, %Y %I:%M:%S.%f %p", None),
            ("%d/%m/%y %H:%M:%S.%f", "day_first"),
            ("%m/%d/%Y %I:%M:%S.%f %p", "month_first"),
        ]
    ),
)
def test_what_strftime_writes_is_read_back(times, form):
    assert parse_times([time.strftime(form[0]) for time in times], form[1]).tolist() == times


@given(st.lists(TIMES, min_size=1, max_size=4), st.sampled_from(["%d/%m/%Y", "%m/%d/%Y"]))
def test_day_and_month_are_right_or_refused(times, form):
    try:
        read = parse_times([time.strftime(form) for time in times])
    except AmbiguousDateError:
        assert all(time.day <= 12 for time in times)
    else:
        assert [time.date() for time in read.tolist()] == [time.date() for time in times]


@pytest.mark.parametrize("text", ["18-02-19", "18/02/19"])
def test_a_two_digit_year_could_be_at_either_end(text):
    with pytest.raises(AmbiguousDateError, match="year"):
        parse_times([text])
    assert parse_times([text], "year_first").tolist() == [datetime(2018, 2, 19)]
    assert parse_times([text], "day_first").tolist() == [datetime(2019, 2, 18)]


def test_a_series_shows_which_end_is_the_year():
    assert parse_times(["18/02/19 23:50", "18/02/20 00:20"])[0].item().year == 2018
    assert parse_times(["18/02/19 23:50", "19/02/19 00:20"])[0].item().year == 2019


def test_a_missing_time_is_allowed_but_not_one_in_another_order():
    times = parse_times(["13/02/2024 10:00", "", "#####"], allow_missing=True)
    assert times.tolist() == [datetime(2024, 2, 13, 10), None, None]
    with pytest.raises(DateError, match="in the order of the others"):
        parse_times(["13/02/2024", "14/02/2024", "02/15/2024"], allow_missing=True)
    with pytest.raises(DateError, match="read as month_first"):
        parse_times(["12/02/2024", "13/02/2024"], "month_first", allow_missing=True)


def test_a_missing_hour_does_not_prove_the_order():
    # New York had no 02:30 on 10 March.
    with pytest.raises(AmbiguousDateError):
        parse_times(["03/10/2024 02:30"], zone="America/New_York")


@pytest.mark.parametrize(
    "text",
    ["", "42229.085", "2015.225", "2015-02-29", "2015-366", "03:00.0", "2015-08-13 25:00", "13/08"],
)
def test_what_is_no_date_is_pointed_at(text):
    with pytest.raises(DateError, match="is not a date") as raised:
        parse_times(["2015-08-13T00:00:00", text])
    assert raised.value.index == 1


@pytest.mark.parametrize("text", ["2015-08-13 10.50", "2015-08-13T10-05"])
def test_minutes_are_not_guessed_from_what_may_be_hours_or_an_offset(text):
    with pytest.raises(DateError, match="is not a date"):
        parse_times([text])


def test_local_times_need_a_zone():
    with pytest.raises(MissingZoneError):
        parse_times(["2024-01-01T00:00:00"], zone=None)
    assert parse_times(["2024-01-01T00:00:00Z"], zone=None).tolist() == [datetime(2024, 1, 1)]


@pytest.mark.parametrize("start", [datetime(2023, 10, 28, 22), datetime(2023, 3, 25, 22)])
@pytest.mark.parametrize("minutes", [10, 60])
def test_a_series_runs_through_the_change_of_the_clocks(start, minutes):
    times = [start + timedelta(minutes=minutes * step) for step in range(40)]
    local = [time.replace(tzinfo=UTC).astimezone(ZoneInfo("Europe/Zurich")) for time in times]
    texts = [f"{time:%Y-%m-%d %H:%M}" for time in local]
    assert parse_times(texts, zone="europe/zurich").tolist() == times


def test_an_hour_that_the_zone_skips_is_refused():
    with pytest.raises(DateError, match="does not exist"):
        parse_times(["2023-03-26 02:30"], zone="Europe/Zurich")


@pytest.mark.parametrize("name", ["Mars/Gale", "+25", "+01:75", "", "../etc", "Europe"])
def test_unknown_zones(name):
    with pytest.raises(ValueError, match="is not a time zone"):
        parse_zone(name)


@given(st.text("0123456789-/.:T +Zapm,²Aug", max_size=30))
def test_any_text_gives_a_time_or_a_date_error(text):
    try:
        assert 1899 <= parse_times([text])[0].item().year <= 2201
    except DateError as error:
        assert error.index == 0
