import pickle

import pandas as pd
import pytest
import QuantLib as ql

from gpricing.errors import DataError
from gpricing.market.calendar import TradingCalendar


def days(index):
    return index.strftime("%Y-%m-%d").tolist()


@pytest.mark.parametrize(
    ("code", "oracle"),
    [("XSHG", ql.China(ql.China.SSE)), ("XNYS", ql.UnitedStates(ql.UnitedStates.NYSE))],
)
def test_counts_match_quantlib(code, oracle):
    starts = pd.date_range("2021-01-01", "2022-12-31", freq="11D")
    ends = starts + pd.Timedelta(days=75)
    expected = [
        oracle.businessDaysBetween(ql.Date.from_date(a), ql.Date.from_date(b), False, True)
        for a, b in zip(starts, ends, strict=True)
    ]
    assert TradingCalendar(code).count(starts, ends).tolist() == expected


def test_posts_count_on_the_first_close_after_them():
    stamps = ["2022-03-11 14:59", "2022-03-11 15:01", "2022-03-12 10:00", "2022-03-10 00:00"]
    known = TradingCalendar().known_on(stamps)
    assert days(known) == ["2022-03-11", "2022-03-14", "2022-03-14", "2022-03-11"]
    assert days(TradingCalendar().known_on(["2022-03-10 07:30Z"])) == ["2022-03-11"]


def test_a_half_day_closes_early():
    known = TradingCalendar("XNYS").known_on(["2022-11-25 12:59", "2022-11-25 14:00"])
    assert days(known) == ["2022-11-25", "2022-11-28"]


def test_years_past_the_library_use_a_stated_assumption():
    calendar = TradingCalendar()
    assert days(calendar.sessions("2040-09-28", "2040-10-08")) == ["2040-09-28", "2040-10-08"]
    assert "2040" in calendar.assumption("2040-10-08")
    assert calendar.assumption(calendar.known_until) is None


def test_listed_holidays_replace_the_assumption_for_their_year():
    year = TradingCalendar().known_until.year + 1
    weekdays = pd.bdate_range(f"{year}-10-01", f"{year}-10-07")
    calendar = TradingCalendar(holidays=weekdays[:1])
    assert days(calendar.sessions(weekdays[0], weekdays[-1])) == days(weekdays[1:])
    assert calendar.assumption(f"{year}-12-31") is None


def test_a_calendar_can_be_sent_to_another_process():
    copy = pickle.loads(pickle.dumps(TradingCalendar(holidays=["2022-03-15"])))
    assert copy.count(["2022-03-14"], ["2022-03-16"]).tolist() == [1]


def test_an_unknown_code_lists_the_known_ones():
    with pytest.raises(DataError, match=r"'MARS'.*XNYS"):
        TradingCalendar("MARS").sessions("2022-01-01", "2022-02-01")
