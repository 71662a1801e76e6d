"""A run's quotes with their features, baselines and split."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from datamodules.cache import Bundle, cached
from datamodules.splits import split_days
from gpricing.batch import Batch, Days
from gpricing.black import black_price
from gpricing.errors import ConfigError, DataError
from gpricing.features import DAY_FIELDS, describe_days, describe_quotes, make_batch
from gpricing.market.folder import read_market
from gpricing.market.simulated import simulate_market
from gpricing.market.tables import Market
from gpricing.runs import PREDICTORS, SPLITS
from gpricing.storage import settings_hash
from gpricing.surface.smile.baseline import yesterday_smile
from gpricing.units import TRADING_DAYS_PER_YEAR

BSM_VOLATILITY = 0.2
# While a sweep runs, the markets that it has read once for all its jobs.
READ_AHEAD: dict[str, Market] = {}


@dataclass(frozen=True)
class Dataset:
    """Described quotes with ``split`` and baseline columns. Row i of ``days`` is ``dates[i]``.

    With several markets a date can repeat, so each quote also has its ``source`` and its ``day``.
    """

    quotes: pd.DataFrame
    dates: pd.DatetimeIndex
    days: Days

    def batch(self, rows: pd.DataFrame) -> Batch:
        batch = make_batch(rows, self.dates.unique(), self.days)
        return replace(batch, day=torch.tensor(rows["day"].to_numpy())) if "day" in rows else batch

    def days_of(self, rows: pd.DataFrame) -> Days:
        """The rows of ``days`` that these quotes use, in order."""
        return self.days.take(self.batch(rows).day.unique())


def market_key(data: Mapping[str, Any]) -> str:
    return settings_hash([data["dir"], data["simulated"]])


def open_market(data: Mapping[str, Any]) -> Market:
    if READ_AHEAD and market_key(data) in READ_AHEAD:
        return READ_AHEAD[market_key(data)]
    if data["dir"] is not None:
        return read_market(Path(data["dir"]))
    if unknown := set(data["simulated"]) - set(signature(simulate_market).parameters):
        raise ConfigError(f"data.simulated has no setting {', '.join(sorted(unknown))}")
    return simulate_market(**data["simulated"])


def in_range(table: pd.DataFrame, data: Mapping[str, Any]) -> pd.DataFrame:
    """The rows dated from ``data.start`` to ``data.end``."""
    for bound, keep in (("start", pd.Series.ge), ("end", pd.Series.le)):
        if data[bound] is not None:
            table = table[keep(table["date"], pd.Timestamp(data[bound]))]
    return table.reset_index(drop=True)


def build_dataset(
    market: Market, config: Mapping[str, Any], say: Callable[[str], object]
) -> Dataset:
    data = config["data"]
    quotes = in_range(market.quotes, data)
    if quotes.empty:
        known = market.quotes["date"]
        span = f" Its quotes run from {known.min():%F} to {known.max():%F}." if len(known) else ""
        raise DataError(
            f"{data['dir'] or 'The simulated market'} has no quotes from "
            f"{data['start'] or 'its start'} to {data['end'] or 'its end'}.{span}"
        )
    quoted = pd.DatetimeIndex(quotes["date"].unique())[-(data.get("last_days") or 0) :]
    split = split_days(quoted, config["split"], config["seed"], whole=not data.get("dirs"))
    dates = pd.DatetimeIndex(split.index)
    quotes = describe_quotes(market, quotes[quotes["date"].isin(dates)].reset_index(drop=True))
    inputs = config["previous_surface"], config.get("model", {}).get("layout", 1)
    (tensors, _), _ = cached(
        config["cache"],
        "features",
        [market.hashes, dates[0], dates[-1], *inputs],
        lambda: _features(market, quotes, dates, *inputs),
        say,
    )
    days = Days(**{name: tensors[name] for name in DAY_FIELDS})
    if config["placebo"]:
        days = _shuffle_sentiment(days, split.to_numpy(), config["seed"])
    baselines = {name: tensors[name].numpy() for name in PREDICTORS[1:]}
    return Dataset(quotes.assign(split=quotes["date"].map(split), **baselines), dates, days)


def join_datasets(parts: Mapping[str, Dataset]) -> Dataset:
    """Several markets end to end. A shorter trajectory is carried on at its last value."""
    horizon = max(part.days.volatility.shape[1] for part in parts.values())
    quotes, days, first = [], [], 0
    for name, part in parts.items():
        day = first + part.dates.get_indexer(part.quotes["date"])
        quotes.append(part.quotes.assign(source=name, day=day))
        ahead = torch.arange(horizon).clamp(max=part.days.volatility.shape[1] - 1)
        days.append(replace(part.days, volatility=part.days.volatility[:, ahead]))
        first += len(part.dates)
    return Dataset(
        pd.concat(quotes, ignore_index=True),
        pd.DatetimeIndex(np.concatenate([part.dates for part in parts.values()])),
        Days(**{name: torch.cat([getattr(part, name) for part in days]) for name in DAY_FIELDS}),
    )


def _features(
    market: Market,
    quotes: pd.DataFrame,
    dates: pd.DatetimeIndex,
    previous_surface: bool,
    layout: int,
) -> Bundle:
    sessions = quotes["trading_days"].to_numpy()
    days = describe_days(
        market, dates, max(TRADING_DAYS_PER_YEAR, sessions.max()), previous_surface, layout
    )
    spot, strike, tau, rate = (quotes[c].to_numpy() for c in ("spot", "strike", "tau", "rate"))
    is_call = (quotes["type"] == "call").to_numpy()
    variance = days.volatility.double().square().cumsum(1).numpy() / TRADING_DAYS_PER_YEAR
    forecast = np.sqrt(variance[dates.get_indexer(quotes["date"]), sessions - 1] / tau)
    discount = np.exp(-rate * tau)
    baselines = {
        "bsm": black_price(spot, strike, tau, BSM_VOLATILITY, is_call),
        "bs_forecast": black_price(spot / discount, strike, tau, forecast, is_call, discount),
        "smile": yesterday_smile(market, quotes.drop(columns="price")),
    }
    tensors = {name: torch.tensor(np.asarray(values)) for name, values in baselines.items()}
    return tensors | {name: getattr(days, name) for name in DAY_FIELDS}, {}


def _shuffle_sentiment(days: Days, split: np.ndarray, seed: int) -> Days:
    """The placebo. Days swap within their split, so no test day's posts reach training."""
    order, rng = np.arange(len(split)), np.random.default_rng([seed, 1])
    for name in SPLITS:
        order[split == name] = rng.permutation(order[split == name])
    return replace(days, sentiment=days.sentiment[torch.from_numpy(order)])
