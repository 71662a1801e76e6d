"""The clock on which variance accrues: it counts sessions, 252 to a unit."""

import numpy as np
import pandas as pd

from gpricing.black import Array
from gpricing.market.calendar import TradingCalendar
from gpricing.market.tables import Market
from gpricing.surface.previous.layout import DAYS_AHEAD
from gpricing.units import DAYS_PER_YEAR, TRADING_DAYS_PER_YEAR

# A closed day's news is worth this share of a session's. It moves the price at the next opening,
# so an option that expires before then gets none of it.
CLOSED_DAY = 0.1


def session_time(calendar: TradingCalendar, start: np.ndarray, end: np.ndarray) -> Array:
    """The time from the close of each ``start`` to that of each ``end``, which broadcast.

    >>> days = pd.to_datetime(["2022-01-28", "2022-02-04", "2022-02-07"]).to_numpy()
    >>> (252 * session_time(TradingCalendar(), days[0], days)).round(6).tolist()  # Spring Festival
    [0.0, 0.0, 1.9]
    """
    if not (np.size(start) and np.size(end)):
        return np.zeros(np.broadcast(start, end).shape)
    sessions = calendar.sessions(np.min(start) - np.timedelta64(366, "D"), np.max(end)).to_numpy()
    first, last = (np.searchsorted(sessions, days, side="right") - 1 for days in (start, end))
    closed = (sessions[last] - sessions[first]) / np.timedelta64(1, "D") - (last - first)
    return (last - first + CLOSED_DAY * closed) / TRADING_DAYS_PER_YEAR


def calendar_rows(market: Market, dates: pd.DatetimeIndex) -> Array:
    """For each date, the time to each of the next ``DAYS_AHEAD`` closes, and a later day's mean."""
    ahead = np.append(np.arange(1, DAYS_AHEAD + 1), DAYS_AHEAD + DAYS_PER_YEAR)
    start = dates.to_numpy()[:, None]
    times = session_time(market.calendar, start, start + ahead * np.timedelta64(1, "D"))
    times[:, -1] = (times[:, -1] - times[:, -2]) / DAYS_PER_YEAR
    return times
