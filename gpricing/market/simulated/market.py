"""A simulated market with known answers, for demos and tests. None of it is real data.

Log volatility is an AR(1) that rises when the index falls. Options are quoted at the variance it
is expected to deliver, with a premium, a skew and a carry. A forum's mood wanders independently of
all that, and its one effect is planted: each day, at-the-money implied volatility is multiplied
by exp(−sentiment_effect × NetSent).
"""

from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from scipy.signal import lfilter

from gpricing.errors import ConfigError, StorageError
from gpricing.market.calendar import TradingCalendar
from gpricing.market.simulated.options import RATE, Floats, list_contracts, quote_contracts
from gpricing.market.tables import DETAILS, Market
from gpricing.storage import atomic, settings_hash, write_csv, write_text

# Part of the market's hash: raise it when a change alters what a seed gives.
VERSION = 1
FIRST_QUOTE = pd.Timestamp("2022-01-04")
HISTORY_DAYS = 300
MOST_DAYS = 6000
FIRST_SPOT = 4000.0
MEDIAN_VOLATILITY = 0.18
PERSISTENCE = 0.97
VOLATILITY_OF_VOLATILITY = 0.05
LEVERAGE = -0.5
OVERNIGHT_SHARE = 0.15
VOLATILITY_PREMIUM = 1.05
MOOD_PERSISTENCE = 0.5
_BAR_MINUTES = np.concatenate([np.arange(570, 690, 10), np.arange(780, 900, 10)])


def simulate_market(seed: int = 0, n_days: int = 120, sentiment_effect: float = 0.6) -> Market:
    """Simulate ``n_days`` of about 100 quotes each, after ``HISTORY_DAYS`` of prices and posts.

    NetSent has a standard deviation near 0.25, so the default effect moves implied volatility by
    about 15% of itself. The effect changes nothing but option prices, and a longer market
    begins with the shorter one.
    """
    _check("seed", seed, Integral, 0, 2**63)
    _check("n_days", n_days, Integral, 1, MOST_DAYS)
    _check("sentiment_effect", sentiment_effect, Real, -3, 3)
    calendar = TradingCalendar()
    margin = pd.Timedelta(days=2 * max(HISTORY_DAYS, n_days))
    sessions = calendar.sessions(FIRST_QUOTE - pd.DateOffset(years=2), FIRST_QUOTE + margin)
    first = int(sessions.searchsorted(FIRST_QUOTE))
    dates = pd.DatetimeIndex(sessions[first - HISTORY_DAYS : first + n_days], name="date")
    dates = dates.as_unit("ns")
    index_rng, forum_rng = np.random.default_rng(seed).spawn(2)
    state, bars = _simulate_index(dates, index_rng)
    underlying = bars.groupby("date").agg(
        {"open": "first", "high": "max", "low": "min", "close": "last", "volume": "sum"}
    )
    sentiment = _simulate_forum(dates, forum_rng)

    contracts = list_contracts(underlying["close"].iloc[HISTORY_DAYS:], calendar)
    day = dates.get_indexer(pd.DatetimeIndex(contracts["date"]))
    tau = (contracts["expiry"] - contracts["date"]).dt.days.to_numpy() / 365
    net = ((sentiment["bullish"] - sentiment["bearish"]) / sentiment["posts"]).to_numpy()
    markup = VOLATILITY_PREMIUM * np.exp(-sentiment_effect * net[day])
    quotes = quote_contracts(contracts, tau, markup**2 * _expected_variance(state[day], tau))

    key = settings_hash([VERSION, seed, n_days, float(sentiment_effect)])
    return Market(
        quotes=quotes,
        underlying=underlying,
        calendar=calendar,
        intraday=bars,
        sentiment=sentiment,
        rates=pd.DataFrame({"date": dates, "tenor_days": 365, "rate": RATE}),
        price_column="settlement",
        simulated=True,
        hashes={"simulated": key},
    )


def _check(name: str, value: Any, kind: type, least: int, most: int) -> None:
    if not (issubclass(type(value), kind) and least <= value <= most):
        noun = "an integer" if kind is Integral else "a number"
        raise ConfigError(
            f"The simulated market's {name} is {value!r}; it must be {noun} from {least} to {most}"
        )


def _autoregression(shocks: Floats, persistence: float) -> Floats:
    return np.asarray(lfilter([1.0], [1.0, -persistence], shocks))


def _simulate_index(
    dates: pd.DatetimeIndex, rng: np.random.Generator
) -> tuple[Floats, pd.DataFrame]:
    """The log volatility that each close sets for the next day, and ten-minute bars."""
    n_bars = len(_BAR_MINUTES)
    noise = rng.standard_normal((len(dates), n_bars + 2))
    shares = np.array([OVERNIGHT_SHARE] + [(1 - OVERNIGHT_SHARE) / n_bars] * n_bars)
    moves = noise[:, 1:] * np.sqrt(shares)
    shocks = LEVERAGE * moves.sum(axis=1) + np.sqrt(1 - LEVERAGE**2) * noise[:, 0]
    state = _autoregression(VOLATILITY_OF_VOLATILITY * shocks, PERSISTENCE)
    sigma = MEDIAN_VOLATILITY / np.sqrt(252) * np.exp(np.append(0, state[:-1]))[:, None]
    log_price = np.cumsum(sigma * moves - sigma**2 * shares / 2).reshape(moves.shape)
    price = (FIRST_SPOT * np.exp(log_price - log_price[HISTORY_DAYS - 1, -1])).round(2)
    opens, closes = price[:, :-1].ravel(), price[:, 1:].ravel()
    day = dates.repeat(n_bars)
    bars = {
        "date": day,
        "time": day + pd.to_timedelta(np.tile(_BAR_MINUTES, len(dates)), unit="min"),
        "open": opens,
        "high": np.maximum(opens, closes),
        "low": np.minimum(opens, closes),
        "close": closes,
        "volume": np.round(1e6 * sigma * (1 + np.abs(noise[:, 2:]))).ravel(),
    }
    return state, pd.DataFrame(bars)


def _expected_variance(state: Floats, tau: Floats) -> Floats:
    """E ∫ σ² dt to each expiry, by the midpoint rule on the lognormal's second moment."""
    decay = PERSISTENCE ** (252 * tau[:, None] * (np.arange(16) + 0.5) / 16)
    spread = VOLATILITY_OF_VOLATILITY**2 * (1 - decay**2) / (1 - PERSISTENCE**2)
    return MEDIAN_VOLATILITY**2 * np.exp(2 * state[:, None] * decay + 2 * spread).mean(axis=1) * tau


def _simulate_forum(dates: pd.DatetimeIndex, rng: np.random.Generator) -> pd.DataFrame:
    noise = rng.standard_normal((len(dates), 4))
    mood = _autoregression(np.sqrt(1 - MOOD_PERSISTENCE**2) * noise[:, 0], MOOD_PERSISTENCE)
    posts = np.ceil(200 * np.exp(0.4 * noise[:, 1]))
    opinions = np.round(0.7 * posts)
    bullish = np.round(opinions * (1 + np.tanh(0.4 * mood)) / 2)
    counts = {
        "bullish": bullish,
        "bearish": opinions - bullish,
        "posts": posts,
        "views": np.round(500 * posts * np.exp(0.3 * noise[:, 2])),
        "comments": np.round(2 * posts * np.exp(0.3 * noise[:, 3])),
    }
    return pd.DataFrame(counts, index=dates)


def write_market(market: Market, folder: Path | str) -> None:
    """Write a simulated market as a data folder. The folder must be new or empty."""
    folder = Path(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise StorageError(f"{folder}: already holds something. Name a new or empty folder.")
    quotes = market.quotes
    unknown = [key for key, blank in DETAILS.items() if quotes[key].isin([blank]).all()]
    tables = {
        "options": quotes.drop(columns=unknown).rename(columns={"price": market.price_column}),
        "underlying": market.underlying.reset_index(),
        "volatility": market.volatility,
        "rates": market.rates,
    }
    if market.intraday is not None:
        time = market.intraday["time"].dt.strftime("%Y-%m-%d %H:%M:%S")
        tables["intraday"] = market.intraday.drop(columns="date").assign(time=time)
    if market.sentiment is not None:
        # Counts with a date and no time are read as known one day later.
        tables["sentiment"] = market.sentiment.shift(-1, freq="D").reset_index()
    settings = {"calendar": market.calendar.code, "simulated": market.simulated}
    with atomic(folder.resolve()) as scratch:
        write_text(scratch / "market.yaml", yaml.safe_dump(settings))
        for name, table in tables.items():
            if table is not None:
                write_csv(scratch / f"{name}.csv", table)
