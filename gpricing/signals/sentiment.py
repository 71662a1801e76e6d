"""The paper's ten sentiment features, from daily counts of posts."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import entr

from gpricing.errors import DataError
from gpricing.market.tables import Market

ATM_FEATURES = ("NetSent", "Surprise_3", "Disp_3", "zActivity", "Entropy")
OTM_FEATURES = ("Surprise_5", "Disp_5", "Extreme_flag", "VolShock_flag", "EWM_NetSent")
FEATURES = ATM_FEATURES + OTM_FEATURES

EPSILON = 1e-8
EXTREME_Z = 2.0
SHOCK_Z = 1.5
# This many sessions in a row without a post look like a hole in the file, which the features
# remember for about their longest half-life.
SILENCE, MEMORY = 5, 30


def feature_table(counts: pd.DataFrame) -> pd.DataFrame:
    """``FEATURES`` for each row of ``Market.sentiment``, from that row and earlier ones.

    >>> day = {"bullish": [3], "bearish": [1], "posts": [6], "views": [90], "comments": [2]}
    >>> feature_table(pd.DataFrame(day))[["NetSent", "Entropy"]].round(3).to_numpy().tolist()
    [[0.333, 0.693]]
    """
    counts = counts.astype(float).fillna(0)
    net = (counts["bullish"] - counts["bearish"]) / (counts["posts"] + EPSILON)
    bullish = (counts["bullish"] / (counts["posts"] + EPSILON)).clip(0, 1)
    activity = counts[["posts", "views", "comments"]].apply(np.log1p).sum(axis=1)
    z_activity = _z_score(activity, 10)
    columns = (
        net,
        net - _mean(net, 3),
        _deviation(net, 3),
        z_activity,
        entr(bullish) + entr(1 - bullish),
        net - _mean(net, 5),
        _deviation(net, 5),
        _z_score(net, 30).abs() > EXTREME_Z,
        z_activity > SHOCK_Z,
        _mean(net, 5),
    )
    return pd.DataFrame(dict(zip(FEATURES, columns, strict=True))).astype(float)


def _mean(series: pd.Series, half_life: int) -> pd.Series:
    return series.ewm(halflife=half_life).mean()


def _deviation(series: pd.Series, half_life: int) -> pd.Series:
    # One observation has no spread.
    return series.ewm(halflife=half_life).std().fillna(0)


def _z_score(series: pd.Series, half_life: int) -> pd.Series:
    return (series - _mean(series, half_life)) / (_deviation(series, half_life) + EPSILON)


def sentiment_features(market: Market, dates: pd.DatetimeIndex) -> NDArray[np.float64]:
    """``FEATURES`` at each date's close, shaped (day, 10).

    They are 0 with no sentiment file, and before the file begins. A date after it ends is an
    error, since a file that was not brought up to date would read as a silent board.
    """
    dates = pd.DatetimeIndex(dates)
    if market.sentiment is None or market.sentiment.empty:
        return np.zeros((len(dates), len(FEATURES)))
    last = market.sentiment.index[-1]
    if (dates > last).any():
        raise DataError(
            f"sentiment: its posts reach trading day {last:%Y-%m-%d}, but "
            f"{dates[dates > last].min():%Y-%m-%d} is asked for. Add the later days (a row of "
            "zeros for a day with no posts), or narrow the date range."
        )
    return feature_table(market.sentiment).reindex(dates, method="ffill").fillna(0).to_numpy()


def sentiment_notes(market: Market, dates: pd.DatetimeIndex) -> list[str]:
    """Say which dates have no sentiment."""
    if market.sentiment is None or market.sentiment.empty:
        return ["No sentiment file: the sentiment features are 0 and the gate is off."]
    notes, days = [], market.sentiment.index
    if early := int((dates < days[0]).sum()):
        notes.append(
            f"Sentiment begins on {days[0]:%Y-%m-%d}: its features are 0 on the {early} of "
            f"{len(dates)} days before that."
        )
    start = max(int(days.searchsorted(dates.min())) - MEMORY, 0)
    posts = market.sentiment["posts"].iloc[start:].loc[: dates.max()]
    silent = posts.index.to_series()[posts == 0].groupby((posts > 0).cumsum()[posts == 0])
    spells = silent.agg(["first", "last", "size"]).sort_values("size")
    if len(spells) and spells["size"].iloc[-1] >= SILENCE:
        first, last, size = spells.iloc[-1]
        notes.append(
            f"Sentiment has no post on the {size} sessions from {first:%Y-%m-%d} to "
            f"{last:%Y-%m-%d}. They count as a silent board."
        )
    return notes
