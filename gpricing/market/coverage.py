"""What a data folder covers, for ``gpricing data check``."""

import numpy as np
import pandas as pd

from gpricing.market.buckets import BUCKETS, bucket_codes
from gpricing.market.tables import Market

EXPORT_COLUMNS = ["date", "expiry", "strike", "type", "price", "spot"]


def coverage(market: Market) -> pd.DataFrame:
    """For each input: ``rows, days, first, last``, and the trading days missing between those."""
    dates = {
        "options": market.quotes["date"],
        "underlying": market.underlying.index,
        "intraday": None if market.intraday is None else market.intraday["date"],
        "volatility": None if market.volatility is None else market.volatility["date"],
        "sentiment": None if market.sentiment is None else market.sentiment.index,
        "rates": None if market.rates is None else market.rates["date"],
    }
    quoted = pd.DatetimeIndex(market.quotes["date"].unique())
    rows = {}
    for name, column in dates.items():
        if column is None or not len(column):
            continue
        days = pd.DatetimeIndex(column).unique().sort_values()
        rows[name] = {
            "rows": len(column),
            "days": len(days),
            "first": days[0],
            "last": days[-1],
            "gaps": market.calendar.sessions(days[0], days[-1]).difference(days),
            "uncovered": len(quoted.difference(days)),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def quotes_by_year(market: Market) -> pd.DataFrame:
    """``days, quotes`` and the count in each moneyness bucket."""
    quotes = market.quotes
    codes = bucket_codes(quotes["spot"], quotes["strike"], quotes["type"] == "call")
    flags = {bucket: codes == code for code, bucket in enumerate(BUCKETS)}
    years = quotes["date"].dt.year.rename("year")
    counts = pd.DataFrame({"quotes": 1, **flags}, index=quotes.index).groupby(years).sum()
    counts.insert(0, "days", quotes["date"].groupby(years).nunique())
    return counts


def spans(market: Market, days: pd.DatetimeIndex) -> list[str]:
    """Sorted trading days as text, with each unbroken run as ``first to last``."""
    if days.empty:
        return []
    breaks = np.flatnonzero(market.calendar.count(days[:-1], days[1:]) > 1) + 1
    runs = np.split(days.strftime("%Y-%m-%d").to_numpy(), breaks)
    return [run[0] if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs]
