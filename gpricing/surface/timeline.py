"""Time as a surface sees it: calendar years for carry, and a clock for variance."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpricing.black import Array
from gpricing.errors import DataError
from gpricing.market.calendar import TradingCalendar
from gpricing.units import DAYS_PER_YEAR

# The variance of a day on which the exchange is closed, as a share of a session's.
CLOSED_DAY = 0.1
_YEARS_LISTED = 10


@dataclass(frozen=True)
class Timeline:
    """The days after ``date``, with "1" in ``sessions`` for each trading day and "0" for the rest.

    They are kept with the surface, so that a newer calendar cannot change its stored prices.
    """

    date: pd.Timestamp
    sessions: str = field(repr=False)
    closed_day: float = CLOSED_DAY

    @classmethod
    def of(cls, date: Any, calendar: TradingCalendar) -> "Timeline":
        day = pd.Timestamp(date).normalize().as_unit("ns")
        days = pd.date_range(day, periods=_YEARS_LISTED * DAYS_PER_YEAR + 1)[1:]
        return cls(day, "".join(np.where(calendar.is_session(days), "1", "0")))

    def years(self, expiry: Any) -> Array:
        """Calendar days / 365 to each date. Numbers are taken to be such years already."""
        given = np.asarray(expiry)
        if given.dtype.kind in "fiu":
            years = given.astype(float)
        else:
            try:
                dates = pd.to_datetime(given.ravel(), format="ISO8601").tz_localize(None)
            except (ValueError, TypeError) as error:
                raise DataError(
                    "An expiry must be a date, as in 2023-06-30, or a number of years."
                ) from error
            days = (dates.normalize() - self.date).days.to_numpy(dtype=float)
            years = days.reshape(given.shape) / DAYS_PER_YEAR
        if (wrong := ~((years >= 0) & (years <= 200))).any():
            raise DataError(
                f"The expiry {given[wrong].flat[0]} is not within 200 years after the surface's "
                f"date, {self.date:%Y-%m-%d}. Give a date, or a number of years."
            )
        return years

    def clock(self, years: Array) -> Array:
        """Variance time. It gains 1 in an average year, and does so mostly on sessions."""
        days = np.maximum(years, 0) * DAYS_PER_YEAR
        day = np.minimum(days, len(self.sessions)).astype(int)
        return self._readings[day] + (days - day) * self._paces[day] / DAYS_PER_YEAR

    def pace(self, years: Array) -> Array:
        """The clock's slope in calendar time, on the day that ends at or holds each time."""
        day = np.ceil(years * DAYS_PER_YEAR - 1e-9).astype(int) - 1
        return self._paces[np.clip(day, 0, len(self.sessions))]

    def years_at(self, clock: Array) -> Array:
        """The inverse of :meth:`clock`."""
        days = np.arange(len(self._readings)) / DAYS_PER_YEAR
        return np.interp(clock, self._readings, days) + np.maximum(clock - self._readings[-1], 0)

    @cached_property
    def _paces(self) -> Array:
        return np.append(np.diff(self._readings) * DAYS_PER_YEAR, 1.0)

    @cached_property
    def _readings(self) -> Array:
        weights = np.where(np.array(list(self.sessions)) == "1", 1.0, self.closed_day)
        return np.append(0, weights.cumsum()) / (weights.mean() * DAYS_PER_YEAR)
