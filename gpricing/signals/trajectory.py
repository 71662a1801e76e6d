"""The volatility of each coming day, from the user's forecast file or else from HAR."""

from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpricing.errors import DataError
from gpricing.market.tables import Market
from gpricing.signals.har import har_forecast
from gpricing.signals.rates import rate_notes
from gpricing.signals.realized import (
    PRIOR_VOLATILITY,
    annualise,
    days_known,
    realized_variance,
    variance_estimates,
)
from gpricing.signals.sentiment import sentiment_notes
from gpricing.units import TRADING_DAYS_PER_YEAR

_DAILY_ESTIMATORS = {
    "range": "the overnight return and the day's range (Garman-Klass)",
    "close": "the squared close-to-close return",
}


def volatility_source(market: Market) -> Literal["intraday", "daily", "file"]:
    """What trajectories come from: the user's file, or HAR on intraday or on daily prices."""
    if market.volatility is not None:
        return "file"
    return "daily" if market.intraday is None or market.intraday.empty else "intraday"


def volatility_trajectories(
    market: Market, dates: pd.DatetimeIndex, horizon: int
) -> NDArray[np.float64]:
    """Annualised volatility, shaped (day, horizon). Column j is for trading day j + 1 ahead."""
    dates = pd.DatetimeIndex(dates)
    if market.volatility is not None:
        return _from_file(market.volatility, dates, horizon)
    variance = realized_variance(market)
    known = days_known(market, variance, dates)
    return annualise(har_forecast(variance.to_numpy(), known, horizon))


def _from_file(table: pd.DataFrame, dates: pd.DatetimeIndex, horizon: int) -> NDArray[np.float64]:
    """Linear between the horizons given, and flat outside them."""
    made = pd.DatetimeIndex(table["date"])
    missing = dates.difference(made)
    if len(missing):
        raise DataError(
            f"volatility: no forecast made on {missing[0]:%Y-%m-%d} ({len(missing)} of the dates "
            f"asked for lack one; it runs from {made.min():%Y-%m-%d} to {made.max():%Y-%m-%d}). "
            "Add those dates, narrow the date range, or remove the file to use HAR."
        )
    order = np.lexsort((table["horizon"], made))
    made = made[order]
    given, values = table[["horizon", "volatility"]].to_numpy(dtype=float)[order].T
    starts, stops = made.searchsorted(dates, side="left"), made.searchsorted(dates, side="right")
    ahead = np.arange(1, horizon + 1)
    rows = [np.interp(ahead, given[a:b], values[a:b]) for a, b in zip(starts, stops, strict=True)]
    return np.array(rows).reshape(len(dates), horizon)


def signal_notes(market: Market, dates: pd.DatetimeIndex) -> list[str]:
    """The assumptions behind these dates' signals, for a run to print."""
    dates = pd.DatetimeIndex(dates).unique().sort_values()
    if dates.empty:
        return []
    return [
        *_forecast_notes(market, dates),
        *variance_notes(market, dates),
        *_return_notes(market, dates),
        *sentiment_notes(market, dates),
        *rate_notes(market, dates),
    ]


def _forecast_notes(market: Market, dates: pd.DatetimeIndex) -> list[str]:
    if market.volatility is None:
        history = days_known(market, realized_variance(market), dates)
        short = int((history < TRADING_DAYS_PER_YEAR).sum())
        if not short:
            return []
        return [
            f"{short} of {len(dates)} days have under a year of underlying history (the first has "
            f"{history[0]} returns), so their volatility forecast leans on a prior of "
            f"{PRIOR_VOLATILITY:.0%}. A longer underlying file would improve it."
        ]
    horizons = market.volatility[market.volatility["date"].isin(dates)].groupby("date")["horizon"]
    note = "Volatility forecasts come from the volatility file"
    if (horizons.count() < horizons.max()).any():
        note += ", interpolated between its horizons"
    return [f"{note}. The last horizon's value holds beyond it."]


def _return_notes(market: Market, dates: pd.DatetimeIndex) -> list[str]:
    closes = pd.DatetimeIndex(market.underlying.index)
    dates = dates[dates > closes[0]]
    before = closes[closes.searchsorted(dates) - 1]
    if not (late := market.calendar.count(before, dates) > 1).any():
        return []
    return [
        f"The underlying has no close between {before[late][0]:%Y-%m-%d} and "
        f"{dates[late][0]:%Y-%m-%d}, so that whole move counts as one day's return "
        f"({late.sum()} of {len(dates)} days are like it)."
    ]


def variance_notes(market: Market, dates: pd.DatetimeIndex) -> list[str]:
    """Say where realized variance did not come from intraday bars."""
    available = variance_estimates(market).reindex(dates).notna()
    used = available[available.any(axis=1)].idxmax(axis=1)
    return [
        f"No intraday bars for {len(days)} of {len(dates)} days, the first {days[0]:%Y-%m-%d}: "
        f"their realized variance is a daily estimate, from {method}."
        for name, method in _DAILY_ESTIMATORS.items()
        if len(days := used.index[used == name])
    ]
