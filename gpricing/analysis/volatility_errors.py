"""Price errors in the units that a desk quotes in: points of implied volatility."""

import numpy as np
import pandas as pd

from gpricing.analysis.hedging import parity_forwards
from gpricing.black import black_delta, implied_volatility
from gpricing.units import DAYS_PER_YEAR, VOLATILITY_POINT

# Farther out, one tick is many points of volatility.
LEAST_DELTA = 0.05
MATURITIES = {
    "0–7 days": 7,
    "8–31 days": 31,
    "1–3 months": 92,
    "3–6 months": 183,
    "Over 6 months": np.inf,
}
# By the delta of the call at the strike, which falls as the strike rises.
DELTAS = {"10 call": 0.175, "25 call": 0.375, "ATM": 0.625, "25 put": 0.825, "10 put": 1.0}


def market_terms(rows: pd.DataFrame) -> pd.DataFrame:
    """Add the market's ``discount``, ``forward`` and ``volatility``, ``maturity`` and ``wing``.

    ``volatility`` is NaN unless the quote is out of the money, with a delta of ``LEAST_DELTA``.
    """
    rows = rows.assign(discount=np.exp(-rows["rate"] * rows["tau"]))
    rows = rows.assign(forward=parity_forwards(rows))
    sigma = _implied(rows, rows["market"])
    delta = pd.Series(
        black_delta(rows["forward"], rows["strike"], rows["tau"], sigma, True), rows.index
    )
    is_out = (rows["strike"] >= rows["forward"]) == (rows["type"] == "call")
    wing = pd.cut(delta, [0, *DELTAS.values()], labels=list(DELTAS))
    return rows.assign(
        volatility=sigma.where(is_out & delta.between(LEAST_DELTA, 1 - LEAST_DELTA)),
        maturity=maturities(rows),
        wing=wing.cat.reorder_categories(list(DELTAS)[::-1]),
    )


def maturities(rows: pd.DataFrame) -> pd.Series:
    days = (rows["tau"] * DAYS_PER_YEAR).round()
    return pd.cut(days, [-1, *MATURITIES.values()], labels=list(MATURITIES))


def volatility_misses(terms: pd.DataFrame, price: pd.Series) -> pd.Series:
    """Implied volatility less the market's, in points, both on the market's forward.

    So a wrong forward counts as well. A price of 0 or less has a volatility of 0.
    """
    terms = terms.loc[price.index].dropna(subset="volatility")
    price = price[terms.index]
    sigma = _implied(terms, price).mask(price <= 0, 0.0)
    return (sigma - terms["volatility"]) / VOLATILITY_POINT


def forward_misses(terms: pd.DataFrame, price: pd.Series) -> pd.Series:
    """The forward that these prices imply by parity, over the market's, less 1."""
    terms = terms.loc[price.index]
    return parity_forwards(terms.assign(market=price)) / terms["forward"] - 1


def day_moves(rows: pd.DataFrame) -> pd.Series:
    """The spot's change since the quoted day before, on each date of a run's rows."""
    return rows.groupby("date")["spot"].first().pct_change()


def _implied(rows: pd.DataFrame, price: pd.Series) -> pd.Series:
    terms = rows["forward"], rows["strike"], rows["tau"], rows["type"] == "call", rows["discount"]
    return pd.Series(implied_volatility(price, *terms), rows.index)
