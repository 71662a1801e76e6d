"""A data folder's tables, as one stored model may see them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from gpricing import bands
from gpricing.batch import Batch, Days
from gpricing.errors import DataError
from gpricing.features import describe_days, describe_quotes, make_batch
from gpricing.market.tables import Market
from gpricing.models.base import PricingModel
from gpricing.models.card import ANY_VOLATILITY, ModelCard
from gpricing.signals.sentiment import sentiment_features, sentiment_notes
from gpricing.signals.trajectory import signal_notes, volatility_source
from gpricing.surface.previous.rows import surface_notes
from gpricing.units import DAYS_PER_YEAR

_SOURCES = {"intraday": "intraday bars", "daily": "daily prices", "file": "a volatility file"}
_PRICES = {"close": "closing", "settlement": "settlement", "mid": "mid"}


def as_trained(market: Market, model: PricingModel, card: ModelCard) -> Market:
    """Refuse a market that lacks one of the model's inputs, and hide those it never saw."""
    source, is_free = volatility_source(market), model.takes_any_inputs
    if not is_free and card.volatility not in (source, ANY_VOLATILITY):
        raise DataError(
            f"The model was trained on volatility from {_SOURCES[card.volatility]}, but this "
            f"data folder gives it from {_SOURCES[source]}. Give the folder the same kind of "
            "`intraday` and `volatility` inputs as in training, or train on this folder."
        )
    used = {"sentiment": card.sentiment, "rates": model.uses_rates and (card.rates or is_free)}
    lacking = [name for name in used if used[name] and _is_empty(getattr(market, name))]
    if lacking and not is_free:
        raise DataError(
            f"The model was trained with {lacking[0]}, but this data folder has none. "
            f"Add {lacking[0]}.csv, or train without it."
        )
    hidden: dict[str, Any] = {name: None for name in used if name in lacking or not used[name]}
    return replace(market, **hidden)


def with_close(market: Market, date: pd.Timestamp, close: float) -> Market:
    """The market as if the underlying closed at ``close`` on ``date``, with a note of it."""
    if not (np.isfinite(close) and close > 0):
        raise DataError(f"The spot {close:g} is not a positive number.")
    if not market.calendar.is_session([date])[0]:
        raise DataError(f"{date:%F} is not a trading day of {market.calendar.code}.")
    underlying, bars = market.underlying, market.intraday
    earlier = underlying["close"][underlying.index < date]
    if earlier.empty:
        raise DataError(f"The underlying has no close before {date:%F}. Add its history.")
    if not 0.5 < close / earlier.iloc[-1] < 2:
        raise DataError(
            f"The spot {close:g} is on another scale than the close of {earlier.index[-1]:%F}, "
            f"{earlier.iloc[-1]:g}."
        )
    note = f"{close:g} stands in for the close of {date:%F}"
    if date in underlying.index:
        if (known := underlying.at[date, "close"]) == close:
            return market
        note += f", in place of the folder's {known:g}. That day's high, low and bars are not used"
        bars = None if bars is None else bars[bars["date"] != date]
    row = pd.DataFrame({"close": [float(close)]}, pd.DatetimeIndex([date], name="date"))
    underlying = pd.concat([underlying[underlying.index != date], row]).sort_index()
    underlying.index = pd.DatetimeIndex(underlying.index).as_unit("ns")
    return replace(market, underlying=underlying, intraday=bars, notes=(*market.notes, f"{note}."))


def model_days(
    market: Market, dates: pd.DatetimeIndex, model: PricingModel, card: ModelCard
) -> Days:
    """The model's inputs on each date, in float64. The gate is shut where sentiment is late."""
    quoted = market.quotes["date"]
    if card.previous_surface and quoted.nunique() < 2 and not (quoted < dates[-1]).any():
        raise DataError(
            "The model was trained with the previous day's surface, but this data folder has "
            f"no options before {dates[-1]:%Y-%m-%d}. Add earlier days to `options`."
        )
    blind = replace(market, sentiment=None)
    layout = model.settings.get("layout", 1)
    days = describe_days(blind, dates, card.horizon, card.previous_surface, layout)
    if card.sentiment:
        on_time = ~_is_late(market, dates)
        sentiment = model.sentiment_mean.double().repeat(len(dates), 1)
        # Through float32, as in training.
        known = sentiment_features(market, dates[on_time]).astype(np.float32)
        sentiment[torch.tensor(on_time)] = torch.tensor(known).double()
        days = replace(days, sentiment=sentiment)
    return days.to("cpu", torch.float64)


def recent_quotes(market: Market, dates: pd.DatetimeIndex, card: ModelCard) -> pd.DataFrame:
    """The described quotes of the days before these, whose errors rescale the bands."""
    quotes = market.quotes
    days = pd.DatetimeIndex(quotes["date"].unique()).intersection(market.underlying.index)
    if market.rates is not None:
        days = days[days >= market.rates["date"].min()]
    if market.volatility is not None:
        days = days[days.isin(market.volatility["date"])]
    days, back = days.sort_values(), bands.DAYS if card.bands and card.previous_surface else 0
    before = np.unique(days.searchsorted(dates)[:, None] - 1 - np.arange(back))
    rows = describe_quotes(market, quotes[quotes["date"].isin(days[before[before >= 0]])])
    return rows[rows["bucket"].isin(card.buckets)]


def model_batch(rows: pd.DataFrame, dates: pd.DatetimeIndex, days: Days) -> Batch:
    """The batch of described quotes, with their terms in full precision."""
    batch = make_batch(rows, dates, days).to("cpu", torch.float64)
    spot, strike, tau = (torch.tensor(rows[c].to_numpy()) for c in ("spot", "strike", "tau"))
    # A contract on its expiry day is settled afterwards, and must not reach the model at 0.
    return replace(batch, spot=spot, strike=strike, tau=tau.clamp(min=1 / DAYS_PER_YEAR))


def input_notes(
    market: Market, dates: pd.DatetimeIndex, model: PricingModel, card: ModelCard
) -> list[str]:
    """What was assumed about the inputs, and what the folder lacked."""
    unused = [] if card.sentiment else sentiment_notes(market, dates)
    notes = [*market.notes, *(n for n in signal_notes(market, dates) if n not in unused)]
    if card.sentiment and market.sentiment is not None and (late := _is_late(market, dates)).any():
        notes.append(
            f"Sentiment ends on {market.sentiment.index[-1]:%F}, so the gate is shut from "
            f"{dates[late][0]:%F} on ({late.sum()} of {len(dates)} days)."
        )
    if card.previous_surface:
        notes += surface_notes(market, dates)
    if model.takes_any_inputs:
        inputs = {
            "rates": market.rates if model.uses_rates else market.underlying,
            "intraday bars": market.intraday,
            "daily highs and lows": market.underlying["high"].dropna(),
        }
        if lacking := [name for name, table in inputs.items() if _is_empty(table)]:
            notes.append(f"Priced without {', '.join(lacking)}, which the data folder lacks.")
        blank = dates[market.underlying["high"].reindex(dates).isna()]
        if len(blank) and "daily highs and lows" not in lacking:
            notes.append(f"{blank[0]:%F} has no high and low, so it is priced without them.")
    prices = card.price_column, market.price_column
    if card.previous_surface and prices[0] in _PRICES and prices[0] != prices[1]:
        ours, theirs = (_PRICES.get(name, name) for name in prices)
        notes.append(f"The model learned from {ours} prices, but the folder has {theirs} prices.")
    return notes


def _is_late(market: Market, dates: pd.DatetimeIndex) -> np.ndarray:
    if market.sentiment is None:
        return np.ones(len(dates), dtype=bool)
    return np.asarray(dates > market.sentiment.index[-1])


def _is_empty(table: pd.DataFrame | pd.Series | None) -> bool:
    return table is None or table.empty
