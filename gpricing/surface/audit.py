"""A search for static arbitrage on a dense grid: in a surface, or in any model's prices."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpricing.black import Array
from gpricing.market.buckets import ATM_RANGE
from gpricing.units import DAYS_PER_YEAR

if TYPE_CHECKING:
    from gpricing.surface.surface import Surface

CHECKS = ("bounds", "monotonicity", "butterfly", "calendar", "parity", "jump")
# Both are shares of the spot. The second is one tick of 0.2 on an index at 4,000.
ROUNDING = 1e-9
MATERIAL = 5e-5


def audit_surface(surface: "Surface", n_strikes: int = 301, n_maturities: int = 24) -> pd.DataFrame:
    """From one day to twice the last expiry, and from half the least strike to twice the most."""
    years, low, high = (surface.reach if len(surface.reach) else np.array([[1, 0.5, 2]])).T
    years = audit_days(years * DAYS_PER_YEAR, n_maturities, 2)[:, None] / DAYS_PER_YEAR
    first, last = np.arcsinh(np.log([low.min() / 2, high.max() * 2]) / 0.02)
    moneyness = np.exp(0.02 * np.sinh(np.linspace(first, last, n_strikes)))
    sides = np.array([True, False])[:, None, None]

    def prices(strike: Array) -> Array:
        return np.nan_to_num(surface.value(strike, years, sides), nan=-1e6 * surface.spot)

    carry = surface.forward(years), surface.discount(years)
    return tally([(surface.spot, shortfalls(prices, surface.spot, *carry, moneyness))])


def audit_days(listed: Array, n_maturities: int, stretch: float = 1) -> Array:
    """The listed days to expiry, and a grid that is densest at the short end."""
    grid = np.linspace(1, (stretch * listed[-1]) ** 0.5, n_maturities) ** 2
    return np.union1d(listed.round(), grid.round())


def shortfalls(
    prices: Callable[[Array], Array], spot: float, forward: Array, discount: Array, moneyness: Array
) -> dict[str, Array]:
    """By how much each condition fails, in price units. At or below 0, it holds.

    Args:
        prices: Given strikes, the calls and then the puts, with a row for each maturity. NaN marks
            a contract that is not to be tested.
        forward, discount: A column each, in order of maturity.
        moneyness: Rising strikes over the forward.
    """
    strike = forward * moneyness
    price = prices(strike)
    side = np.array([1.0, -1.0])[:, None, None]

    least = discount * np.maximum(side * (forward - strike), 0)
    most = discount * np.where(side > 0, forward, strike)
    gaps, spread = np.diff(moneyness), -side * np.diff(price)
    # The butterfly that is short two of its middle strike.
    wings = 2 * gaps[:-1] * gaps[1:] / (gaps[:-1] + gaps[1:])
    # A calendar compares prices per unit of discounted forward, at the same K / F.
    unit = discount * forward
    edges = spot / np.array(ATM_RANGE)
    below, above = (prices(edges * (1 + nudge)) for nudge in (-1e-13, 1e-13))
    return {
        "bounds": np.maximum(least - price, price - most),
        "monotonicity": np.maximum(-spread, spread - discount * np.diff(strike)),
        "butterfly": -np.diff(np.diff(price) / gaps) * wings,
        "calendar": -np.diff(price / unit, axis=1) * unit[1:],
        "parity": np.abs(price[0] - price[1] - discount * (forward - strike)),
        "jump": np.abs(above - below),
    }


def tally(days: Iterable[tuple[float, dict[str, Array]]]) -> pd.DataFrame:
    """One row for each of ``CHECKS``, from each day's spot and :func:`shortfalls`.

    It has the conditions ``tested``, the ``violations`` beyond ``ROUNDING`` and their ``share``,
    how many are ``material``, and the ``worst`` in price units.
    """
    found = []
    for spot, sizes in days:
        for check in CHECKS:
            size = sizes[check][~np.isnan(sizes[check])]
            broken = size[size > ROUNDING * spot]
            material = (broken > MATERIAL * spot).sum()
            found.append((check, len(size), len(broken), material, broken.max(initial=0.0)))
    totals = {"tested": "sum", "violations": "sum", "material": "sum", "worst": "max"}
    table = pd.DataFrame(found, columns=["check", *totals]).groupby("check", sort=False).agg(totals)
    table.insert(2, "share", table["violations"] / table["tested"].clip(lower=1))
    return table.reset_index()
