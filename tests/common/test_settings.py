from datetime import date, datetime

import pytest

from ionmill.common.settings import DateOrder, EndTime, Settings, Time
from ionmill.errors import ConfigError


class Period(Settings):
    start: Time
    end: EndTime


class Section(Settings):
    periods: list[Period]
    date_order: DateOrder | None = None


def period(start, end, **given):
    return Section.parse({"periods": [{"start": start, "end": end}], **given}, "file").periods[0]


@pytest.mark.parametrize("day", ["2018-02-19", "19 Feb 2018", 20180219, date(2018, 2, 19)])
def test_a_date_alone_is_the_whole_day(day):
    whole = period(day, day)
    assert whole.start == datetime(2018, 2, 19)
    assert whole.end == datetime(2018, 2, 19, 23, 59, 59, 999999)
    assert Period.model_validate(whole.model_dump(mode="json")) == whole


@pytest.mark.parametrize("end", ["2018-02-19 00:00", "20180219T0000", datetime(2018, 2, 19)])
def test_midnight_is_not_a_whole_day(end):
    assert period("2018-02-18", end).end == datetime(2018, 2, 19)


def test_typed_dates_follow_the_order_of_their_section():
    assert period("18/02/19", "18/02/19", Date_Order="Day first").start == datetime(2019, 2, 18)
    assert period("18/02/19", "18/02/19", date_order="year_first").start == datetime(2018, 2, 19)
    with pytest.raises(ConfigError, match=r"periods\.0\.start: .* set date_order"):
        period("18/02/19", "18/02/19")
