"""Plant faults of the data feed in a folder, and count how many `gpricing price` flags as `feed`.

    python benchmarks/feed_faults.py --data DIR --json

Each fault is planted once on every day, ten days apart at a time, and counts if it moves the next
day's forward by 1% or more. Without a data folder, it uses the simulated market.
"""

import argparse
import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import gpricing
from gpricing.market.simulated import simulate_market
from gpricing.market.tables import Market
from gpricing.pricer.doubts import feed_doubt

APART, MATERIAL = 10, 0.01
# From the days to spoil and the day before each: the market, and the move in each forward.
Fault = Callable[[Market, pd.DatetimeIndex, pd.DatetimeIndex], tuple[Market, np.ndarray]]


def copied(
    market: Market, days: pd.DatetimeIndex, before: pd.DatetimeIndex, noise: float = 0.0
) -> tuple[Market, np.ndarray]:
    quotes, close = market.quotes, market.underlying["close"]
    copies = quotes[quotes["date"].isin(before)]
    copies = copies.assign(date=days[before.get_indexer(copies["date"])])
    jitter = np.random.default_rng(0).normal(1, noise, len(copies))
    copies = copies.assign(spot=close[copies["date"]].to_numpy(), price=copies["price"] * jitter)
    quotes = pd.concat([quotes[~quotes["date"].isin(days)], copies.query("expiry > date")])
    spoilt = replace(market, quotes=quotes.sort_values("date", kind="stable", ignore_index=True))
    return spoilt, close[before].to_numpy() / close[days].to_numpy() - 1


def mistyped(
    market: Market, days: pd.DatetimeIndex, before: pd.DatetimeIndex, size: float
) -> tuple[Market, np.ndarray]:
    error = size * (-1) ** np.arange(len(days))
    underlying = market.underlying.copy()
    underlying.loc[days, "close"] *= 1 + error
    quotes = market.quotes.assign(spot=underlying["close"][market.quotes["date"]].to_numpy())
    return replace(market, underlying=underlying, quotes=quotes), error


def closes_only(market: Market) -> Market:
    underlying = market.underlying.assign(open=np.nan, high=np.nan, low=np.nan)
    return replace(market, underlying=underlying, intraday=None)


def caught(market: Market, fault: Fault, lag: int = 1) -> dict[str, float]:
    """The share of material faults that flag the day ``lag`` quoted days later."""
    quoted, flags = pd.DatetimeIndex(market.quotes["date"].unique()), []
    for start in range(1, APART + 1):
        position = np.arange(start, len(quoted) - 1, APART)
        # After a long gap no surface is used, so a fault in it moves nothing.
        position = position[market.calendar.count(quoted[position - 1], quoted[position + 1]) < 10]
        spoilt, moved = fault(market, quoted[position], quoted[position - 1])
        flags += list(feed_doubt(spoilt, quoted[position + lag], True).days[abs(moved) >= MATERIAL])
    return {"days": len(flags), "flagged_percent": round(100 * float(np.mean(flags)), 1)}


def measure(market: Market) -> dict[str, dict[str, float]]:
    days = pd.DatetimeIndex(market.quotes["date"].unique())[1:]
    alarms, typo = feed_doubt(market, days, True).days, partial(mistyped, size=0.02)
    return {
        "clean": {"days": len(days), "flagged_percent": round(100 * float(alarms.mean()), 1)},
        "copied_chain": caught(market, copied),
        "copied_chain_with_noise": caught(market, partial(copied, noise=0.002)),
        "previous_close_2%": caught(market, typo),
        "previous_close_2%_closes_only": caught(closes_only(market), typo),
        "previous_close_1%": caught(market, partial(mistyped, size=0.01)),
        "own_close_2%": caught(market, typo, lag=0),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="a data folder")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    args = parser.parse_args()
    market = gpricing.read_market(args.data) if args.data else simulate_market()
    results = measure(market)
    if args.json:
        print(json.dumps({"simulated": market.simulated, **results}, indent=2))
    else:
        print("Simulated market\n" * market.simulated + pd.DataFrame(results).T.to_string())


if __name__ == "__main__":
    main()
