"""The day on which a contract ends, however its file states it."""

import re
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpricing.files.dates import parse_dates
from gpricing.market.calendar import TradingCalendar
from gpricing.market.contracts import nth_weekday
from gpricing.market.inputs import Columns

Days = NDArray[np.datetime64]
_WEDNESDAY, _FRIDAY, _SATURDAY, _SUNDAY = 2, 4, 5, 6


def coded_expiries(coded: pd.DataFrame, calendar: TradingCalendar) -> Days:
    """Each code's day, moved off a closed one in the direction of its exchange's rule."""
    before, after = calendar.last_session(coded["expiry"]), calendar.next_session(coded["expiry"])
    return np.where(coded["rolls_back"].to_numpy(dtype=bool), before, after)


def stated_expiries(columns: Columns, calendar: TradingCalendar) -> Days:
    """From the expiry column, or else from the vendor's column of months. NaT where blank."""
    days = np.full(len(columns.table.cells), np.datetime64("NaT", "ns"))
    if header := columns.find("expiry"):
        days = parse_dates(columns.table, header, calendar.timezone).to_numpy()
    if header := columns.own("moved_expiry"):
        moved = parse_dates(columns.table, header, calendar.timezone).to_numpy()
        days = np.where(np.isnat(moved), days, moved)
    if header := columns.own("month"):
        row, months = columns.table.distinct(header)
        ruled = calendar.next_session([_taifex_day(month) for month in months])
        days = np.where(np.isnat(days), ruled.to_numpy()[row], days)
    return days


def off_saturdays(expiries: Days, calendar: TradingCalendar) -> Days:
    """A market's Saturday expiries, moved to the session before.

    A market with Sunday expiries too is not using that convention, and keeps both.
    """
    row, days = pd.factorize(pd.DatetimeIndex(expiries), use_na_sentinel=False)
    if (days.day_of_week == _SUNDAY).any():
        return expiries
    return np.where(days.day_of_week == _SATURDAY, calendar.last_session(days), days)[row]


def off_us_saturdays(expiries: Days, calendar: TradingCalendar) -> Days:
    """Only the Saturday after a third Friday moves: any other day is one that a user asked for."""
    if calendar.code != "XNYS":
        return expiries
    row, days = pd.factorize(pd.DatetimeIndex(expiries), use_na_sentinel=False)
    is_monthly = (days.day_of_week == _SATURDAY) & (days.day >= 16) & (days.day <= 22)
    return np.where(is_monthly, calendar.last_session(days), days)[row]


def _taifex_day(text: str) -> date | None:
    """The month's third Wednesday, or the Wednesday (W) or Friday (F) that a weekly names.

    >>> [str(_taifex_day(text)) for text in ("202306", "202306W1", "202507F2")]
    ['2023-06-21', '2023-06-07', '2025-07-11']
    """
    match = re.fullmatch(r"(20\d\d)(0[1-9]|1[0-2])(?:\.0+|([WF])([1-5]))?", text.upper())
    if not match:
        return None
    weekday = _FRIDAY if match[3] == "F" else _WEDNESDAY
    return nth_weekday(int(match[1]), int(match[2]), int(match[4] or 3), weekday)
