"""How the underlying reached each close.

A thin option's close is its last trade, so it lags a late move of the underlying.
"""

import numpy as np
import pandas as pd

from gpricing.market.tables import Market

MONTH = 20


def session_moves(market: Market) -> pd.DataFrame:
    """Log moves on each date of the underlying, from that day and earlier ones; 0 where unknown.

    ``late`` is the close over the mean of the last quarter of the session's bars, ``range`` the
    close over the middle of the high and the low, and ``overnight`` the open over the previous
    close. ``trend_week`` and ``trend_month`` are the close over its recent mean, and
    ``turnover`` is the volume over that of the five days before, within a factor of e.
    """
    log = market.underlying[["open", "high", "low", "close"]].astype(float).apply(np.log)
    close = log["close"]
    moves = pd.DataFrame(
        {
            "late": _late(market.intraday).reindex(log.index),
            "range": close - (log["high"] + log["low"]) / 2,
            "overnight": log["open"] - close.shift(),
            "trend_week": _trend(close, half_life=3),
            "trend_month": _trend(close, half_life=MONTH),
            "turnover": _turnover(market.underlying["volume"]),
        }
    )
    return moves.fillna(0.0)


def _trend(close: pd.Series, half_life: float) -> pd.Series:
    weights = 0.5 ** (np.arange(MONTH + 1) / half_life)
    padded = np.pad(close.to_numpy(), (MONTH, 0), mode="edge")
    return close - np.convolve(padded, weights / weights.sum(), mode="valid")


def _turnover(volume: pd.Series) -> pd.Series:
    log = volume.astype(float).where(volume > 0).apply(np.log)
    return (log - sum(log.shift(lag) for lag in range(1, 6)) / 5).clip(-1, 1)


def _late(bars: pd.DataFrame | None) -> pd.Series:
    if bars is None or bars.empty:
        return pd.Series(dtype=float, index=pd.DatetimeIndex([]))
    by_day = bars.groupby("date")["close"]
    late = bars[by_day.cumcount(ascending=False) < by_day.transform("size") / 4]
    opens = late["open"].fillna(late["close"]).apply(np.log).groupby(late["date"]).mean()
    return by_day.last().apply(np.log) - opens
