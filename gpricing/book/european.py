"""Lines that pay a known function of one closing spot, valued straight from the surface."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gpricing.black import Array, black, implied_volatility
from gpricing.fbsde.grid.claims import Payment
from gpricing.fbsde.market import Scenario
from gpricing.surface.pricing import greeks
from gpricing.surface.surface import Surface
from gpricing.units import DAYS_PER_YEAR

VANILLAS, DIGITALS = ("call", "put"), ("digital_call", "digital_put")
LINEARS = ("future", "underlying")
FIGURES = ("value", "delta", "gamma", "vega", "theta")
# A digital is a spread of two vanillas this far from its strike, for each root of a year.
_HALF_SPREAD = 1e-4


@dataclass(frozen=True)
class Europeans:
    """Contracts on one surface. A row of any other ``kind`` is worth 0 here.

    A future is margined, so it is worth the forward less its strike, with no discount.
    """

    surface: Surface
    kind: np.ndarray
    strike: Array
    years: Array

    def figures(self) -> Array:
        """A row for each of ``FIGURES``, for one unit of each contract."""
        _, _, strike, years, is_call = self._legs
        spot = self.surface.spot
        found = greeks(self.surface, strike, years, is_call, np.full(len(strike), spot))
        table = np.array([self._summed(found[name]) for name in ("price", *FIGURES[1:])])
        growth, drift = self.surface.carry.growth_at(self.years)
        is_future = self.kind == "future"
        table[0] += self._straight(spot, spot * np.exp(growth))
        table[1] += is_future * np.exp(growth) + (self.kind == "underlying")
        table[4] -= is_future * (self.years > 0) * spot * np.exp(growth) * drift / DAYS_PER_YEAR
        return table

    def values(self, scenarios: Sequence[Scenario]) -> Array:
        """A row for each scenario. A contract that expires in it counts as the cash it pays."""
        surface, (_, _, strike, years, is_call) = self.surface, self._legs
        smiles: dict[Scenario, Array] = {}
        rows = []
        for scenario in scenarios:
            spot, start = surface.spot * scenario.spot, scenario.start
            passed = np.minimum(years, start)
            forward = spot * surface.forward(years) / surface.forward(passed)
            if (key := scenario._replace(lift=0.0)) not in smiles:
                k = strike / forward
                price = surface.law_at(k, years).price
                smiles[key] = np.nan_to_num(implied_volatility(price, 1.0, k, 1.0, k > 1))
            deviation = scenario.deviation(surface, smiles[key], years)
            price = black(forward, strike, deviation, np.where(is_call, 1.0, -1.0))[0]
            options = self._summed(price * surface.discount(years) / surface.discount(passed))
            carry = surface.forward(self.years) / surface.forward(np.minimum(self.years, start))
            rows.append(options + self._straight(spot, spot * carry))
        return np.array(rows)

    def payments(self, size: Array) -> tuple[Payment, ...]:
        """What ``size`` of each pays, as one payment an expiry. The underlying needs no hedge."""
        is_due = np.isin(self.kind, [*VANILLAS, *DIGITALS, "future"]) & (self.years > 0)
        size = np.where(self.kind == "future", size / self.surface.discount(self.years), size)
        rows = pd.Series(np.flatnonzero(is_due & (size != 0)))
        return tuple(
            payment(float(time), self.kind[due], self.strike[due], size[due])
            for time, due in rows.groupby(self.years[rows])
        )

    def _straight(self, spot: float, forward: Array) -> Array:
        is_future = self.kind == "future"
        return np.where(is_future, forward - self.strike, spot * (self.kind == "underlying"))

    def _summed(self, legs: Array) -> Array:
        row, weight, *_ = self._legs
        return np.bincount(row, weight * legs, len(self.kind)).astype(float)

    @cached_property
    def _legs(self) -> tuple[np.ndarray, ...]:
        """The vanillas that make up the contracts: row, weight, strike, years and side."""
        plain, digital = (np.flatnonzero(np.isin(self.kind, k)) for k in (VANILLAS, DIGITALS))
        is_call = np.isin(self.kind, ["call", "digital_call"])
        root = np.sqrt(np.maximum(self.years[digital], 1 / DAYS_PER_YEAR))
        gap = _HALF_SPREAD * root * self.strike[digital] * np.where(is_call[digital], 1, -1)
        row = np.concatenate([plain, digital, digital])
        weight = np.concatenate([np.ones(len(plain)), 0.5 / np.abs(gap), -0.5 / np.abs(gap)])
        strike = self.strike[row] + np.concatenate([np.zeros(len(plain)), -gap, gap])
        return row, weight, strike, self.years[row], is_call[row]


def payment(time: float, kind: np.ndarray, strike: Array, size: Array, state: int = 0) -> Payment:
    """The sum of options' and forwards' payoffs, at a cost that barely grows with their number.

    >>> straddle = payment(1.0, np.array(["put", "call"]), np.array([100.0] * 2), np.ones(2))
    >>> straddle.amount(np.array([90.0, 105.0])).tolist()
    [10.0, 5.0]
    """
    order = np.argsort(strike)
    kind, strike, size = kind[order], strike[order], size[order]
    is_digital = np.isin(kind, DIGITALS)
    slope = np.where(is_digital, 0, np.where(kind == "put", -size, size))
    lines = np.array([slope, np.where(is_digital, size, -slope * strike)])
    pays_above = lines * np.isin(kind, ["call", "digital_call", "future"])
    pays_below = lines * np.isin(kind, ["put", "digital_put", "future"])
    slopes, levels = np.pad(pays_above.cumsum(1), ((0, 0), (1, 0))) + np.pad(
        pays_below[:, ::-1].cumsum(1)[:, ::-1], ((0, 0), (0, 1))
    )

    def amount(spot: Array) -> Array:
        passed = np.searchsorted(strike, spot)
        return slopes[passed] * spot + levels[passed]

    return Payment(time, amount, tuple(strike[kind != "future"].tolist()), state)
