"""The interest rate from a pricing date to an expiry."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from gpricing.errors import DataError
from gpricing.market.tables import Market

STALE_DAYS = 31


def rates_to_expiry(
    market: Market, dates: pd.Series | pd.DatetimeIndex, calendar_days: ArrayLike
) -> NDArray[np.float64]:
    """One continuously compounded rate for each date and term; 0 with no rates file.

    The latest curve dated on or before the date is used, linear in tenor and flat at its ends.
    """
    terms = np.asarray(calendar_days, dtype=float)
    rates = np.zeros(len(terms))
    if market.rates is None or market.rates.empty:
        return rates
    curves = market.rates.sort_values(["date", "tenor_days"])
    curve_dates = pd.DatetimeIndex(curves["date"])
    tenor, rate = curves[["tenor_days", "rate"]].to_numpy(dtype=float).T
    latest = _latest_curves(curve_dates, pd.DatetimeIndex(dates))
    for date, rows in pd.Series(terms).groupby(latest).indices.items():
        curve = slice(*curve_dates.slice_locs(date, date))
        rates[rows] = np.interp(terms[rows], tenor[curve], rate[curve])
    return rates


def _latest_curves(curve_dates: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    row = curve_dates.searchsorted(dates, side="right") - 1
    if (row < 0).any():
        raise DataError(
            f"rates: the first curve is dated {curve_dates[0]:%Y-%m-%d}, after "
            f"{dates.min():%Y-%m-%d}, which is asked for. Add an earlier curve, narrow the date "
            "range, or remove the file to use a rate of 0."
        )
    return curve_dates[row]


def rate_notes(market: Market, dates: pd.DatetimeIndex) -> list[str]:
    """Say where the curve in use is old."""
    if market.rates is None or market.rates.empty:
        return []
    age = (dates - _latest_curves(pd.DatetimeIndex(market.rates["date"]).sort_values(), dates)).days
    stale = int((age > STALE_DAYS).sum())
    if not stale:
        return []
    return [f"{stale} of {len(dates)} days use an old rate curve, up to {age.max()} days old."]
