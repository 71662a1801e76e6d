"""Trading days of an exchange, also past the last year that the calendar library knows."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpricing.errors import DataError

# Fixed, because the library's default span moves with today's date.
_SPAN = (pd.Timestamp("1990-01-01"), pd.Timestamp("2045-12-31"))
_ALL_DAYS = np.arange("1900-01-01", "2200-01-01", dtype="datetime64[D]")
# Long enough for every date to have fallen on a weekday several times.
_YEARS_OF_HABIT = 10


@dataclass(frozen=True)
class _Schedule:
    timezone: str
    weekmask: str
    first: pd.Timestamp
    last: pd.Timestamp
    sessions: NDArray[np.datetime64]
    closes: NDArray[np.timedelta64]
    usual_open: pd.Timedelta


class TradingCalendar:
    """An exchange-calendars calendar, less the user's ``holidays``, and with ``extra`` sessions.

    After ``known_until``, weekdays are open, but for the listed holidays. A year with none listed
    closes on the dates that were closed in each of the last ten known years, such as 1 January.

    >>> TradingCalendar().count(["2022-01-28"], ["2022-02-08"]).tolist()  # over Spring Festival
    [2]
    """

    def __init__(
        self, code: str = "XSHG", holidays: Iterable[Any] = (), extra: Iterable[Any] = ()
    ) -> None:
        self.code = code
        self.extra = tuple(sorted({str(day) for day in _days(list(extra))}))
        self.holidays = tuple(sorted({str(day) for day in _days(list(holidays))}))

    def __repr__(self) -> str:
        extra = f", extra={self.extra!r}" if self.extra else ""
        return f"TradingCalendar({self.code!r}, holidays={self.holidays!r}{extra})"

    @property
    def timezone(self) -> str:
        return _schedule(self.code).timezone

    @property
    def known_until(self) -> pd.Timestamp:
        """The last day that the calendar library covers."""
        return _schedule(self.code).last

    def sessions(self, start: Any, end: Any) -> pd.DatetimeIndex:
        """Trading days from ``start`` to ``end``, both included."""
        first, last = _days([start])[0], _days([end])[0]
        return _index(self._open[(self._open >= first) & (self._open <= last)])

    def is_session(self, dates: Any) -> NDArray[np.bool_]:
        return self.next_session(dates).to_numpy() == _days(dates)

    def count(self, dates: Any, expiries: Any) -> NDArray[np.int64]:
        """The number of trading days in (date, expiry]."""
        until = np.searchsorted(self._open, _days(expiries), side="right")
        return (until - np.searchsorted(self._open, _days(dates), side="right")).astype(np.int64)

    def next_session(self, dates: Any) -> pd.DatetimeIndex:
        """The first trading day on or after each date. NaT stays NaT."""
        days = _days(dates)
        position = np.minimum(np.searchsorted(self._open, days), len(self._open) - 1)
        return _index(np.where(np.isnat(days), days, self._open[position]))

    def last_session(self, dates: Any) -> pd.DatetimeIndex:
        """The last trading day on or before each date. NaT stays NaT."""
        days = _days(dates)
        position = np.maximum(np.searchsorted(self._open, days, side="right") - 1, 0)
        return _index(np.where(np.isnat(days), days, self._open[position]))

    def shown_at(self, stamps: Any) -> pd.DatetimeIndex:
        """The trading day whose prices a screen shows at each local time, or on each bare date.

        >>> stamps = ["2022-01-08 20:00", "2022-01-10 08:00", "2022-01-10 00:00"]
        >>> TradingCalendar().shown_at(stamps).strftime("%a").tolist()
        ['Fri', 'Fri', 'Mon']
        """
        times = pd.DatetimeIndex(stamps)
        is_bare = times == times.normalize()
        return self.last_session(times.where(is_bare, times - _schedule(self.code).usual_open))

    def closes(self, dates: Any) -> pd.DatetimeIndex:
        """The local time at which each trading day ends, half days included."""
        schedule, days = _schedule(self.code), _days(dates)
        position = np.minimum(np.searchsorted(schedule.sessions, days), len(schedule.closes) - 1)
        usual = np.median(schedule.closes[-21:])
        listed = schedule.sessions[position] == days
        return _index(days + np.where(listed, schedule.closes[position], usual))

    def known_on(self, stamps: Any) -> pd.DatetimeIndex:
        """The first trading day at whose close each stamp has passed.

        Naive stamps are local. Midnight stands for a date with no time, which may be the evening.

        >>> stamps = ["2022-01-07 15:00", "2022-01-07 15:01", "2022-01-06 00:00"]
        >>> TradingCalendar().known_on(stamps).strftime("%a").tolist()
        ['Fri', 'Mon', 'Fri']
        """
        times = pd.DatetimeIndex(stamps)
        if times.tz is not None:
            times = times.tz_convert(self.timezone).tz_localize(None)
        days = times.normalize()
        late = (times == days) | (times > self.closes(days))
        return self.next_session(_days(days) + late.astype("timedelta64[D]"))

    def assumption(self, until: Any) -> str | None:
        """What was assumed about days up to ``until``, if anything."""
        listed = {int(day[:4]) for day in self.holidays}
        years = range(self.known_until.year + 1, pd.Timestamp(until).year + 1)
        guessed = [str(year) for year in years if year not in listed]
        if not guessed:
            return None
        habits = ", ".join(_habitual_closures(self.code)) or "none"
        return (
            f"The {self.code} calendar ends on {self.known_until:%Y-%m-%d}. In "
            f"{', '.join(guessed)}, weekdays are assumed open but for its yearly closures "
            f"({habits}). A holidays file in the data folder replaces this assumption."
        )

    @cached_property
    def _open(self) -> NDArray[np.datetime64]:
        schedule, holidays = _schedule(self.code), _days(self.holidays)
        weekdays = _ALL_DAYS[np.is_busday(_ALL_DAYS, weekmask=schedule.weekmask)]
        first, last = _days([schedule.first, schedule.last])
        listed = {int(day[:4]) for day in self.holidays}
        years = [year for year in range(schedule.last.year + 1, 2200) if year not in listed]
        habits = _habitual_closures(self.code)
        assumed = np.array([f"{y}-{day}" for y in years for day in habits], dtype="datetime64[D]")
        days = np.concatenate(
            [weekdays[weekdays < first], schedule.sessions, weekdays[weekdays > last]]
        )
        closed = np.concatenate([holidays, assumed])
        days = days[~np.isin(days.astype(np.int64), closed.astype(np.int64))]
        return np.union1d(days, _days(self.extra)) if self.extra else days


@cache
def _schedule(code: str) -> _Schedule:
    import exchange_calendars

    try:
        try:
            calendar = exchange_calendars.get_calendar(code, start=_SPAN[0], end=_SPAN[1])
            first, last = _SPAN
        except ValueError:
            # Only an instance tells the bounds of a calendar that has them.
            bounded = exchange_calendars.get_calendar(code)
            first = max(bounded.bound_min() or _SPAN[0], _SPAN[0])
            last = min(bounded.bound_max() or _SPAN[1], _SPAN[1])
            calendar = exchange_calendars.get_calendar(code, start=first, end=last)
    except exchange_calendars.errors.InvalidCalendarName as error:
        known = ", ".join(exchange_calendars.get_calendar_names(include_aliases=False))
        raise DataError(f"calendar {code!r} is not one of {known}") from error
    sessions = _days(calendar.sessions)
    closes = pd.DatetimeIndex(calendar.closes).tz_convert(calendar.tz).tz_localize(None)
    opens = calendar.opens.iloc[-21:].dt.tz_convert(calendar.tz).dt.tz_localize(None)
    usual_open = (opens - opens.index).median()
    ends = closes.to_numpy() - sessions
    return _Schedule(str(calendar.tz), calendar.weekmask, first, last, sessions, ends, usual_open)


@cache
def _habitual_closures(code: str) -> tuple[str, ...]:
    """The MM-DD that were closed in each of the library's last years."""
    schedule = _schedule(code)
    year = pd.date_range("2001-01-01", "2001-12-31")
    recent = pd.DatetimeIndex(schedule.sessions)
    recent = recent[recent.year > schedule.last.year - _YEARS_OF_HABIT]
    ever_open = (year.month * 100 + year.day).isin(recent.month * 100 + recent.day)
    return tuple(year[~ever_open].strftime("%m-%d"))


def _days(dates: Any) -> NDArray[np.datetime64]:
    return pd.DatetimeIndex(dates).to_numpy().astype("datetime64[D]")


def _index(days: NDArray[np.datetime64]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype("datetime64[ns]"), name="date")
