"""Score ``gpricing fit`` on strikes that it did not see, and audit every surface.

    python benchmarks/surface_fit.py DIR [DIR ...] --days 40
    python benchmarks/surface_fit.py DIR --prior RUN --start 2022-01-01 --end 2022-12-31

Every fourth strike of each expiry is hidden, with its call and its put. Without a prior, the score
is the share of hidden out-of-the-money quotes that are priced inside their bid and ask, beside
that of two peers. With one, it is the mean absolute error on all hidden quotes.
"""

import argparse
import json
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gpricing
from gpricing.black import Array
from gpricing.market.tables import Market
from gpricing.surface.surface import Surface

MOST_TRADED = 10


def hide(market: Market, day: pd.Timestamp, offset: int) -> tuple[Market, pd.DataFrame]:
    """The day's market without every fourth strike, counted from ``offset``, and those quotes."""
    quotes, aside = (rows[rows["date"] == day] for rows in (market.quotes, market.set_aside))
    is_hidden = (quotes.groupby("expiry")["strike"].rank(method="dense") - 1) % 4 == offset
    keys = ["expiry", "strike"]
    aside = aside[~aside.set_index(keys).index.isin(quotes[is_hidden].set_index(keys).index)]
    return replace(market, quotes=quotes[~is_hidden], set_aside=aside), quotes[is_hidden]


def prices(surface: Surface, quotes: pd.DataFrame) -> Array:
    return surface.value(quotes["strike"], quotes["expiry"], quotes["type"] == "call")


def violations(surface: Surface) -> int:
    return int(surface.audit()["violations"].sum())


def scored_spreads(hidden: pd.DataFrame) -> pd.DataFrame:
    is_out = (hidden["type"] == "call") == (hidden["strike"] > hidden["spot"])
    return hidden[is_out & (hidden["bid"] > 0) & (hidden["ask"] >= hidden["bid"])]


def inside(price: Array, quotes: pd.DataFrame) -> pd.Series:
    """1 or 0, and NaN where there is no price."""
    return ((quotes["bid"] <= price) & (price <= quotes["ask"])).where(np.isfinite(price)) * 1.0


def against_peers(splits: Iterator[tuple[Market, pd.DataFrame]], peers: bool) -> dict[str, Any]:
    """A peer is scored only on the quotes that it can price."""
    from surface_peers import andreasen_huge, raw_svi

    tables, broken, seconds = [], 0, dict.fromkeys(["ours", "raw_svi", "andreasen_huge"], 0.0)
    for seen, hidden in splits:
        hidden, start = scored_spreads(hidden), time.process_time()
        surface = gpricing.fit(seen)
        table = {"ours": inside(prices(surface, hidden), hidden)}
        seconds["ours"] += time.process_time() - start
        broken += violations(surface)
        for peer in [raw_svi, andreasen_huge] if peers else []:
            start = time.process_time()
            table[peer.__name__] = inside(peer(seen.quotes, hidden, surface), hidden)
            seconds[peer.__name__] += time.process_time() - start
        tables.append(pd.DataFrame(table, dtype=float))
    results: dict[str, Any] = {"days": len(tables), "violations": broken}
    for name, scores in pd.concat(tables).items():
        results[f"{name}_quotes"] = int(scores.count())
        results[f"{name}_inside"] = round(scores.mean(), 4)
        results[f"{name}_cpu_s_a_day"] = round(seconds[name] / len(tables), 3)
    return results


def forecasts(run: Path, market: Market, dates: pd.DatetimeIndex) -> Iterator[Surface]:
    """``Pricer.surface`` for each date, with the model's inputs prepared in one pass."""
    from gpricing.forecast import forecast_surface
    from gpricing.pricer.inputs import as_trained, model_days

    pricer = gpricing.load(run)
    market = as_trained(market, pricer.model.shared, pricer.card)
    days = model_days(market, dates, pricer.model.shared, pricer.card)
    for i, date in enumerate(dates):
        yield forecast_surface(pricer.model, market, date, days.take(slice(i, i + 1)))


def with_prior(
    splits: Iterator[tuple[Market, pd.DataFrame]], priors: Iterator[Surface]
) -> dict[str, Any]:
    """The most traded quotes are chosen among those that are not hidden."""
    tables, broken = [], 0
    for (seen, hidden), forecast in zip(splits, priors, strict=True):
        quotes = seen.quotes.nlargest(MOST_TRADED, "volume").sort_index()
        few = replace(seen, quotes=quotes, set_aside=seen.set_aside[:0])
        fits = {
            "most_traded": gpricing.fit(few, prior=forecast),
            "all": gpricing.fit(seen, prior=forecast),
            "all_without_prior": gpricing.fit(seen),
        }
        broken += sum(map(violations, fits.values()))
        fits = {"forecast": forecast, **fits}
        errors = {
            f"mae_{name}": prices(fit, hidden) - hidden["price"] for name, fit in fits.items()
        }
        tables.append(pd.DataFrame(errors))
    table = pd.concat(tables)
    counts = {"days": len(tables), "quotes": len(table), "violations": broken}
    return counts | table.abs().mean(skipna=False).round(3).to_dict()


def chosen_days(market: Market, args: argparse.Namespace) -> pd.DatetimeIndex:
    quotes = market.quotes if args.prior else scored_spreads(market.quotes)
    days = pd.DatetimeIndex(quotes["date"].unique())
    days = days[days.slice_indexer(args.start, args.end)]
    if days.empty:
        raise SystemExit("No day in that span has quotes to score. Closes need a --prior.")
    count = min(args.days or len(days), len(days))
    return days[np.linspace(0, len(days) - 1, count).round().astype(int)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, nargs="+", help="data folders")
    parser.add_argument("--prior", type=Path, help="a run that was trained before --start")
    parser.add_argument("--start", help="the first day")
    parser.add_argument("--end", help="the last day")
    parser.add_argument("--days", type=int, help="take so many, evenly spaced")
    parser.add_argument("--offset", type=int, default=2, choices=range(4), help="first one hidden")
    parser.add_argument("--no-peers", action="store_true")
    args = parser.parse_args()
    for folder in args.data:
        market = gpricing.read_market(folder)
        days = chosen_days(market, args)
        splits = (hide(market, day, args.offset) for day in days)
        if args.prior:
            results = with_prior(splits, forecasts(args.prior, market, days))
        else:
            results = against_peers(splits, not args.no_peers)
        print(json.dumps({"data": str(folder), **results}, indent=2), flush=True)


if __name__ == "__main__":
    main()
