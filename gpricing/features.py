"""From market tables to a batch. Training and pricing both come through here."""

from dataclasses import fields

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike

from gpricing.batch import Batch, Days
from gpricing.market.buckets import BUCKETS, bucket_codes
from gpricing.market.tables import Market
from gpricing.signals.rates import rates_to_expiry
from gpricing.signals.realized import realized_averages
from gpricing.signals.sentiment import sentiment_features
from gpricing.signals.trajectory import volatility_trajectories
from gpricing.units import DAYS_PER_YEAR

DAY_FIELDS = tuple(field.name for field in fields(Days))


def describe_quotes(market: Market, quotes: pd.DataFrame) -> pd.DataFrame:
    """Add ``tau, trading_days, rate, bucket`` to ``date, expiry, strike, type, spot``."""
    calendar_days = (quotes["expiry"] - quotes["date"]).dt.days.to_numpy()
    sessions = market.calendar.count(quotes["date"], quotes["expiry"])
    codes = bucket_codes(quotes["spot"], quotes["strike"], quotes["type"] == "call")
    return quotes.assign(
        tau=calendar_days / DAYS_PER_YEAR,
        trading_days=np.maximum(sessions, 1),
        rate=rates_to_expiry(market, quotes["date"], calendar_days),
        bucket=np.array(BUCKETS)[codes],
    )


def describe_days(
    market: Market, dates: pd.DatetimeIndex, horizon: int, previous_surface: bool, layout: int = 1
) -> Days:
    """What was known at the close of each date. ``layout`` is that of the previous surface."""
    surface = np.zeros((len(dates), 0))
    if layout > 1:
        from gpricing.surface.previous.carried import carried_surfaces
        from gpricing.surface.previous.sessions import calendar_rows

        surface = (carried_surfaces if previous_surface else calendar_rows)(market, dates)
    elif previous_surface:
        from gpricing.surface.previous.rows import previous_surfaces

        surface = previous_surfaces(market, dates)
    close = market.underlying["close"]
    log_return = (close / close.shift()).apply(np.log).reindex(dates).fillna(0)
    return Days(
        volatility=_floats(volatility_trajectories(market, dates, horizon)),
        realized=_floats(realized_averages(market, dates)),
        sentiment=_floats(sentiment_features(market, dates)),
        log_return=_floats(log_return),
        surface=_floats(surface),
    )


def make_batch(quotes: pd.DataFrame, dates: pd.DatetimeIndex, days: Days) -> Batch:
    """Join described quotes to ``days``, whose rows are the ``dates``."""
    day = dates.get_indexer(pd.DatetimeIndex(quotes["date"]))
    if (day < 0).any():
        raise ValueError("a quote's date is not among the described days")
    price = quotes["price"] if "price" in quotes else np.full(len(quotes), np.nan)
    return Batch(
        spot=_floats(quotes["spot"]),
        strike=_floats(quotes["strike"]),
        tau=_floats(quotes["tau"]),
        trading_days=_integers(quotes["trading_days"]),
        rate=_floats(quotes["rate"]),
        is_call=torch.tensor((quotes["type"] == "call").to_numpy(dtype=bool)),
        bucket=_integers(pd.Categorical(quotes["bucket"], categories=BUCKETS).codes),
        price=_floats(price),
        day=_integers(day),
        days=days,
    )


def _floats(values: ArrayLike) -> torch.Tensor:
    return torch.from_numpy(np.array(values, dtype=np.float32, order="C"))


def _integers(values: ArrayLike) -> torch.Tensor:
    return torch.from_numpy(np.array(values, dtype=np.int64))
