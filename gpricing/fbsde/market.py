"""The generator that a surface determines, and the surface's local variance under shocks."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from gpricing.black import Array, implied_volatility
from gpricing.surface.laws.base import LOCAL_VOL_RANGE
from gpricing.surface.surface import Surface
from gpricing.units import DAYS_PER_YEAR

# A shock leaves an implied volatility at least this share of itself.
_LEAST_SHARE = 0.1
# A smaller time value, in units of the forward, is too close to rounding to be differentiated.
_LEAST_PRICE = 1e-9
_FARTHEST_LOG, _LOG_STEP = 12.0, 0.025
_DAILY_FOR = 40
# A variance this many times that at the money stands for a rare jump, and not for diffusion.
_JUMP = 16


def market_generator(surface: Surface, sigma: Any, drift: Any = 0.0) -> Callable[..., Array]:
    """The g under which the surface's prices solve the BSDE, on paths with ``sigma`` and ``drift``.

        g(t, x, y, z, gamma) = -r y + (b - drift) z / sigma + (local^2 - sigma^2) x^2 gamma / 2

    Here r is the short rate, b the forward's growth rate and ``local`` Dupire's volatility at
    the spot x, all t calendar years from now. g is in price units a year, and knows no strike and
    no maturity. It holds for one day at a time, since little variance accrues on a closed day.
    At t = 0 it is the next session's, as a mean over the days until then. Arguments broadcast.

    >>> g = market_generator(Surface.flat(0.3, rate=0.05), sigma=0.2, drift=0.05)
    >>> g(0.5, 100, y=10, z=12, gamma=0.02).round(6).item()
    4.5
    """
    first = next_close(surface)

    def g(t: Any, x: Any, y: Any, z: Any, gamma: Any) -> Array:
        t, x = np.asarray(t, dtype=float), np.asarray(x, dtype=float)
        when = np.where(t > 0, t, first)
        pace = np.where(t > 0, surface.timeline.pace(when), surface.clock(first) / first)
        rate, growth = surface.carry.interest_at(when)[1], surface.carry.growth_at(when)[1]
        excess = surface.local_vol(x, when) ** 2 * pace - np.square(sigma)
        return np.asarray(-rate * y + (growth - drift) * z / sigma + excess * x**2 * gamma / 2)

    return g


def next_close(surface: Surface) -> float:
    """Years to the next session's close."""
    day = surface.calendar.next_session([surface.date + np.timedelta64(1, "D")])
    return float(surface.years(day)[0])


class Scenario(NamedTuple):
    """A change to the market. Smiles move along with the spot, as in ``Surface.price``.

    Attributes:
        spot: Multiplies the spot.
        lift: Is added to every implied volatility.
        start: Years that have passed. Each option keeps its volatility for a year of the clock.
        early: Years by which each of a claim's dates comes sooner.
    """

    spot: float = 1.0
    lift: float = 0.0
    start: float = 0.0
    early: float = 0.0

    def deviation(self, surface: Surface, deviation: Array, years: Array) -> Array:
        """What becomes of implied volatility times the root of ``years``."""
        if self.start:
            clock = np.maximum(surface.clock(years), 1e-100)
            deviation = deviation * np.sqrt(np.maximum(1 - surface.clock(self.start) / clock, 0))
        lifted = deviation + self.lift * np.sqrt(np.maximum(years - self.start, 0))
        return np.maximum(lifted, _LEAST_SHARE * deviation)


class _Accrued(NamedTuple):
    """Integrals over the clock up to each level. The first two have a column for each log.

    Attributes:
        local, central: Of the local variance, and of that at the money, each times the density.
        plain: Of the local variance at the money.
        swap: Of the local variance's mean over spots.
    """

    local: Array
    central: Array
    plain: Array
    swap: Array


class LocalVariance:
    """Dupire's variance up to ``horizon`` years, from a table of the surface's implied variance.

    The table's rows and columns do not depend on the horizon, and so no result does.
    """

    def __init__(self, surface: Surface, horizon: float) -> None:
        self.surface, self.session = surface, next_close(surface)
        self.years = _levels(surface, max(horizon, self.session))
        self.clocks = surface.clock(self.years)
        scale = float(_deviations(surface, np.zeros(1), np.array([self.session]))[0])
        count = math.ceil(math.asinh(_FARTHEST_LOG / scale) / _LOG_STEP)
        self.logs = scale * np.sinh(_LOG_STEP * np.arange(-count, count + 1))
        self.deviations = _deviations(surface, self.logs, self.years[:, None])
        self.at_the_money = np.nan_to_num(self.deviations[:, count])
        self._tables: dict[Scenario, _Accrued] = {}
        yearly = float(_deviations(surface, np.zeros(1), np.ones(1))[0]) ** 2
        self._pace = np.maximum.accumulate(self.at_the_money) ** 2 / yearly + self.clocks / 100

    def clock(self, years: Array) -> Array:
        """A time in which variance at the money accrues evenly, and about 1 in the first year."""
        return np.interp(years, self.years, self._pace)

    def years_at(self, clock: Array) -> Array:
        return np.interp(clock, self._pace, self.years)

    def between(self, scenario: Scenario, clocks: Array, flat_until: float = 0.0) -> Array:
        """The mean variance from each of ``clocks`` to the next, at each of :attr:`logs`.

        A moment counts by the density at each log, since a wing's variance is huge until the law
        reaches it. In steps that end before the clock reads ``flat_until``, it is also a mean
        over spots.
        """
        key = Scenario(lift=scenario.lift, start=scenario.start)
        if key not in self._tables:
            self._tables[key] = self._table(key)
        row = np.clip(np.searchsorted(self.clocks, clocks, "right") - 1, 0, len(self.clocks) - 2)
        share = ((clocks - self.clocks[row]) / np.diff(self.clocks)[row])[:, None]
        local, central, plain, swap = (
            np.diff(total[row] + share * (total[row + 1] - total[row]), axis=0)
            for total in self._tables[key]
        )
        shape = np.divide(local, central, out=np.ones_like(local), where=central > 0)
        gains = np.where((clocks[1:] < flat_until)[:, None], swap, plain * shape)
        spans = np.maximum(np.diff(clocks), 1e-100)[:, None]
        return np.clip(gains / spans, *np.square(LOCAL_VOL_RANGE))

    def reach(self, years: float) -> tuple[float, float, float]:
        """The deviation at the money, and the logs of spot over forward that hold all the mass."""
        # Before the next close, a forecast may have no variance at all.
        years = max(years, self.session)
        row = self.deviations[min(int(np.searchsorted(self.years, years)), len(self.years) - 1)]
        known = self.logs[np.isfinite(row)]
        return float(row[len(row) // 2]), float(known[0]), float(known[-1])

    def _table(self, scenario: Scenario) -> _Accrued:
        w = scenario.deviation(self.surface, self.deviations, self.years[:, None]) ** 2
        w[self.years <= scenario.start] = 0
        # A cut in volatility takes more from a closed day than it had. The next session pays.
        w = np.maximum(w, np.fmax.accumulate(w))
        spans = np.diff(np.maximum(self.clocks, self.surface.clock(scenario.start)))[:, None]
        y, middle, money = self.logs, (w[1:] + w[:-1]) / 2, [len(self.logs) // 2]
        slope = np.gradient(middle, y, axis=1)
        bend = np.full_like(middle, np.nan)
        bend[:, 1:-1] = 2 * np.diff(np.diff(middle) / np.diff(y)) / (y[2:] - y[:-2])
        with np.errstate(all="ignore"):
            # The density over Black's. A shock can take it below 0, where the variance is held.
            ratio = (
                (1 - y * slope / middle / 2) ** 2 - slope**2 * (1 / middle + 0.25) / 4 + bend / 2
            )
            # A variance swap is the mean of implied variance over N(d2).
            odds = np.diff(ndtr((y + w / 2) / np.sqrt(w)))
            usual = np.minimum((w[:, 1:] + w[:, :-1]) / 2, _JUMP * w[:, money])
            swap = np.nansum(odds * usual, axis=1, keepdims=True)
            density = ratio * np.exp(-((y + middle / 2) ** 2) / middle / 2) / np.sqrt(middle)
            rate = np.diff(w, axis=0) / spans / np.where(ratio > 0, ratio, np.nan)
        for row in rate:
            known = np.isfinite(row)
            row[:] = np.interp(y, y[known], row[known]) if known.any() else 0
        gains = np.clip(rate, *np.square(LOCAL_VOL_RANGE)) * np.diff(self.clocks)[:, None]
        weight = np.fmax(density, _LEAST_PRICE)
        parts = gains * weight, gains[:, money] * weight, gains[:, money]
        local, central, plain = (np.pad(part.cumsum(0), ((1, 0), (0, 0))) for part in parts)
        return _Accrued(local, central, plain, swap)


def _levels(surface: Surface, horizon: float) -> Array:
    """Years: parts of the first day and session, days, wider gaps, and the surface's breaks."""
    closed = round(next_close(surface) * DAYS_PER_YEAR) - 1
    days = np.concatenate(
        [
            [0],
            *(start + np.geomspace(1 / 64, 4, 32) for start in (0, closed)),
            np.arange(1, _DAILY_FOR),
            np.round(_DAILY_FOR * 1.03 ** np.arange(300)),
            surface.breaks * DAYS_PER_YEAR,
        ]
    )
    years = np.unique(days.round(6)) / DAYS_PER_YEAR
    years = years[years <= 200]
    return years[: np.searchsorted(years, horizon) + 1]


def _deviations(surface: Surface, logs: Array, years: Array) -> Array:
    """Implied volatility times the root of time, or NaN where next to no time value is left."""
    k = np.exp(logs)
    price = surface.law_at(k, years).price
    price = np.where(price > _LEAST_PRICE * np.minimum(k, 1), price, np.nan)
    return implied_volatility(price, 1.0, k, 1.0, k > 1)
