"""One day's forwards and arbitrage-free laws of the underlying. See ``docs/surface.md``."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gpricing.black import Array, implied_volatility
from gpricing.errors import ConfigError, DataError
from gpricing.market.calendar import TradingCalendar
from gpricing.surface.audit import audit_surface
from gpricing.surface.carry import Carry
from gpricing.surface.laws.base import LOCAL_VOL_RANGE, Law, Values
from gpricing.surface.laws.mixtures import Mixtures
from gpricing.surface.timeline import Timeline
from gpricing.units import DAYS_PER_YEAR

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Points evaluated at once, so that a law's work arrays stay in the processor's cache.
_CHUNK = 4096
# Stands in for a clock of 0, at which the law is a point mass.
_INSTANT = 1e-12


@dataclass(frozen=True, eq=False)
class Surface:
    """Prices for every strike and maturity at one day's close, free of static arbitrage.

    An ``expiry`` is a date, or a number of years (calendar days / 365). Strikes and expiries may
    be arrays that broadcast together.

    >>> surface = Surface.flat(0.2, spot=100, date="2024-01-02")
    >>> surface.value([100, 110], 1.0).round(4).tolist()
    [7.9656, 4.292]

    Attributes:
        source: ``fit``, ``forecast`` or ``flat``.
        reach: A row for each expiry that the surface rests on: its years, and its lowest and
            highest strike over the spot. Prices beyond these are flagged.
        notes: What was assumed in making it.
        marks: After a fit, each quote beside its fitted price. It is not stored.
    """

    spot: float
    timeline: Timeline
    carry: Carry
    law: Law
    calendar: TradingCalendar
    product: str = ""
    source: str = "fit"
    simulated: bool = False
    reach: Array = field(default_factory=lambda: np.zeros((0, 3)))
    notes: tuple[str, ...] = ()
    marks: pd.DataFrame | None = None

    @classmethod
    def flat(
        cls,
        volatility: float,
        spot: float = 100.0,
        date: Any = "2024-01-02",
        rate: float = 0.0,
        dividend: float = 0.0,
        calendar: TradingCalendar | None = None,
    ) -> "Surface":
        """Black-Scholes. A ``calendar`` names the sessions, but variance accrues on all days."""
        if not (volatility > 0 and spot > 0):
            raise ConfigError("A flat surface needs a positive volatility and a positive spot.")
        timeline = Timeline(pd.Timestamp(date).normalize().as_unit("ns"), "1")
        carry = Carry(np.ones(1), np.array([rate - dividend], float), np.array([rate], float))
        law, calendar = Mixtures.flat(volatility), calendar or TradingCalendar("24/7")
        return cls(float(spot), timeline, carry, law, calendar, source="flat")

    def __repr__(self) -> str:
        name = " ".join(filter(None, [self.product, f"{self.date:%Y-%m-%d}"]))
        return f"<Surface: {name}, spot {self.spot:g}, {self.source}>"

    @property
    def date(self) -> pd.Timestamp:
        return self.timeline.date

    @property
    def expiries(self) -> pd.DatetimeIndex:
        """The listed expiries that the surface rests on."""
        return self.date + pd.to_timedelta(np.round(self.reach[:, 0] * DAYS_PER_YEAR), unit="D")

    @property
    def breaks(self) -> Array:
        """The years at which the local volatility may jump. A solver should step on them."""
        return self.timeline.years_at(self.law.times)

    def years(self, expiry: Any) -> Array:
        return self.timeline.years(expiry)

    def clock(self, expiry: Any) -> Array:
        """Variance time. It gains 1 in an average year, and does so mostly on sessions."""
        return self.timeline.clock(self.years(expiry))

    def forward(self, expiry: Any) -> Array:
        return self.spot * np.exp(self.carry.growth_at(self.years(expiry))[0])

    def discount(self, expiry: Any) -> Array:
        return np.exp(-self.carry.interest_at(self.years(expiry))[0])

    def value(self, strike: Any, expiry: Any, is_call: Any = True) -> Array:
        """The prices of European options, without the Greeks and checks of :meth:`price`."""
        years = self.years(expiry)
        forward = self.forward(years)
        k = _positive(strike) / forward
        intrinsic = np.maximum(np.where(is_call, 1 - k, k - 1), 0)
        return self.discount(years) * forward * (self._time_value(k, years) + intrinsic)

    def implied_vol(self, strike: Any, expiry: Any) -> Array:
        """Black's volatility over calendar days / 365. It is NaN where no time value is left."""
        years = self.years(expiry)
        k = _positive(strike) / self.forward(years)
        return implied_volatility(self._time_value(k, years), 1.0, k, years, k > 1)

    def density(self, strike: Any, expiry: Any) -> Array:
        """The density of the underlying at ``strike``, per unit of its price."""
        years = self.years(expiry)
        forward = self.forward(years)
        return self.law_at(_positive(strike) / forward, years).density / forward

    def local_vol(self, strike: Any, expiry: Any) -> Array:
        """Dupire's volatility where the underlying is at ``strike``, for a year of the clock.

        So the variance of a short step is ``local_vol ** 2`` times the change in :meth:`clock`.
        At one of the :attr:`breaks`, it is the value just before.
        """
        years = self.years(expiry)
        k = _positive(strike) / self.forward(years)
        variance = self._in_chunks(self.law.local_variance, k, years, 1)[0]
        return np.clip(np.sqrt(np.maximum(variance, 0)), *LOCAL_VOL_RANGE)

    def law_at(self, k: Array, years: Array) -> Values:
        """The law's values at strikes over the forward."""
        price, *others = self._in_chunks(self.law.at, k, years, len(Values._fields))
        return Values(np.where(years > 0, price, 0), *others)

    def price(self, quotes: pd.DataFrame) -> pd.DataFrame:
        """Price each row, with Greeks, in the columns and units of ``docs/pricing.md``.

        Args:
            quotes: ``expiry, strike, type``. A ``date`` column must hold the surface's date. A
                ``spot`` column moves the spot, and the smile with it. Others are ignored.

        >>> quotes = pd.DataFrame({"expiry": ["2025-01-01"], "strike": 100, "type": "put"})
        >>> Surface.flat(0.2).price(quotes)[["price", "delta"]].round(4).values.tolist()
        [[7.9656, -0.4602]]
        """
        from gpricing.surface.pricing import price_table

        return price_table(self, quotes)

    def audit(self) -> pd.DataFrame:
        """Search a dense grid for static arbitrage, with one row for each kind.

        >>> int(Surface.flat(0.2).audit()["violations"].sum())
        0
        """
        return audit_surface(self)

    def save(self, path: Path | str) -> None:
        """Write one JSON file, which :func:`gpricing.load` opens."""
        from gpricing.surface.store import save_surface

        save_surface(self, Path(path).expanduser())

    def plot(self, path: Path | str | None = None) -> "Figure":
        """Smiles, the term structure and densities, as a Matplotlib figure. ``path`` saves it."""
        from gpricing.surface.charts import plot

        return plot(self, None if path is None else Path(path).expanduser())

    def _time_value(self, k: Array, years: Array) -> Array:
        return np.where(years > 0, self._in_chunks(self.law.prices, k, years, 1)[0], 0)

    def _in_chunks(self, function: Callable, k: Array, years: Array, n_results: int) -> Array:
        k, clock = np.broadcast_arrays(k, self.timeline.clock(years))
        strikes, clocks = k.ravel(), np.maximum(clock.ravel(), _INSTANT)
        table = np.empty((n_results, k.size))
        for start in range(0, k.size, _CHUNK):
            rows = slice(start, start + _CHUNK)
            table[:, rows] = function(strikes[rows], clocks[rows])
        return table.reshape(n_results, *k.shape)


def reach_of(years: Array, moneyness: Array) -> Array:
    """:attr:`Surface.reach` for quotes with these maturities and strikes over the spot."""
    edges = pd.Series(moneyness).groupby(years).agg(["min", "max"])
    return edges.reset_index().to_numpy(dtype=float)


def _positive(strike: Any) -> Array:
    strikes = np.asarray(strike, dtype=float)
    if (wrong := ~((strikes > 0) & np.isfinite(strikes))).any():
        raise DataError(f"The strike {strikes[wrong].flat[0]:g} is not a positive number.")
    return strikes
