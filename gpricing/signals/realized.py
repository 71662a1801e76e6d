"""Daily realized variance, close to close: the overnight return is part of the day."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpricing.errors import DataError
from gpricing.market.tables import Market
from gpricing.units import REALIZED_WINDOWS, TRADING_DAYS_PER_YEAR

# Stands in where there is no history at all. It is the paper's Black-Scholes volatility.
PRIOR_VOLATILITY = 0.2
PRIOR_VARIANCE = PRIOR_VOLATILITY**2 / TRADING_DAYS_PER_YEAR
# An unchanged close gives a variance of 0, and models take logarithms.
MIN_VARIANCE = 0.01**2 / TRADING_DAYS_PER_YEAR


def realized_variance(market: Market) -> pd.Series:
    """Each day's variance, not annualised, on every date with a close or bars but the first.

    A day uses the best estimator that its own data and the day before allow: see
    :func:`variance_estimates`.
    """
    best = variance_estimates(market).bfill(axis=1).iloc[:, 0]
    return best.dropna().clip(lower=MIN_VARIANCE).rename("variance")


def variance_estimates(market: Market) -> pd.DataFrame:
    """Three estimates of each day's variance, best first; NaN where one cannot be made.

    - ``intraday``: the squared overnight return plus the squared returns of the bars.
    - ``range``: the squared overnight return plus Garman and Klass's
      ½ ln²(high / low) − (2 ln 2 − 1) ln²(close / open).
    - ``close``: the squared return since the last close, over the sessions it spans.
    """
    log = market.underlying[["open", "high", "low", "close"]].astype(float).apply(np.log)
    sessions = _sessions_since_last(market, log.index)
    previous = log["close"].shift()
    span, body = log["high"] - log["low"], log["close"] - log["open"]
    garman_klass = 0.5 * span**2 - (2 * np.log(2) - 1) * body**2
    # After a missing session, the gap to the open is more than one night.
    usable = (sessions == 1) & (span > 0) & (span >= body.abs())
    estimates = {
        "intraday": _from_bars(market),
        "range": ((log["open"] - previous) ** 2 + garman_klass).where(usable),
        "close": (log["close"] - previous) ** 2 / sessions,
    }
    return pd.DataFrame(estimates).sort_index()


def _from_bars(market: Market) -> pd.Series:
    bars = market.intraday
    if bars is None or bars.empty:
        return pd.Series(np.nan, index=market.underlying.index)
    closes = bars["close"].apply(np.log).groupby(bars["date"])
    opening = bars["open"].fillna(bars["close"]).groupby(bars["date"]).first().apply(np.log)
    between_closes = (closes.diff() ** 2).groupby(bars["date"]).sum()
    # Bars may be of a future or a fund, so the night starts at their own last close.
    night = opening - closes.last().shift()
    variance = night**2 + (closes.first() - opening) ** 2 + between_closes
    return variance.where(_sessions_since_last(market, variance.index) == 1)


def _sessions_since_last(market: Market, dates: pd.Index) -> NDArray[np.int64]:
    return np.maximum(market.calendar.count(dates[:1].append(dates[:-1]), dates), 1)


def days_known(market: Market, variance: pd.Series, dates: pd.DatetimeIndex) -> NDArray[np.intp]:
    """How many values of ``variance`` were known at each date's close."""
    dates = pd.DatetimeIndex(dates)
    missing = dates.difference(pd.DatetimeIndex(market.underlying.index))
    if len(missing):
        raise DataError(
            f"underlying: no close on {missing[0]:%Y-%m-%d} ({len(missing)} of the dates asked "
            "for lack one), so realized variance is unknown there. Add the missing rows."
        )
    return np.asarray(variance.index.searchsorted(dates, side="right"))


def trailing_means(variance: NDArray[np.float64]) -> NDArray[np.float64]:
    """Row n is the mean of the last 1, 5, 22 and 66 of the first n values, or of all there are.

    >>> trailing_means(np.array([1.0, 3.0]))[1:].tolist()
    [[1.0, 1.0, 1.0, 1.0], [3.0, 2.0, 2.0, 2.0]]
    """
    total = np.concatenate([[0.0], np.cumsum(variance)])
    known = np.arange(len(total))[:, None]
    count = np.minimum(known, REALIZED_WINDOWS)
    means = (total[known] - total[known - count]) / np.maximum(count, 1)
    means[0] = PRIOR_VARIANCE
    return means


def annualise(variance: NDArray[np.float64]) -> NDArray[np.float64]:
    """σ = √(252 RV)."""
    return np.sqrt(TRADING_DAYS_PER_YEAR * variance)


def realized_averages(market: Market, dates: pd.DatetimeIndex) -> NDArray[np.float64]:
    """Annualised volatility over the last 1, 5, 22 and 66 days, shaped (day, 4)."""
    variance = realized_variance(market)
    return annualise(trailing_means(variance.to_numpy())[days_known(market, variance, dates)])
