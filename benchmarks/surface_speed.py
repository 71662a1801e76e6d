"""Time a fit, the whole command, and prices with Greeks from the surface.

    python benchmarks/surface_speed.py --data DIR

It takes the folder's last day. Without a data folder, it uses the simulated market.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gpricing
from gpricing.market.simulated import simulate_market, write_market
from gpricing.market.tables import Market

CONTRACTS = 400_000


def seconds(work: Callable[[], Any], repeats: int) -> float:
    return round(statistics.median(timeit.repeat(work, "gc.enable()", repeat=repeats, number=1)), 3)


def thinned(market: Market, column: str, step: int) -> Market:
    """With one in every ``step`` strikes or expiries."""
    quotes, aside = market.quotes, market.set_aside
    kept = np.unique(quotes[column])[::-step]
    return replace(
        market, quotes=quotes[quotes[column].isin(kept)], set_aside=aside[aside[column].isin(kept)]
    )


def measure(data: Path, scratch: Path, repeats: int) -> dict[str, Any]:
    # First, because a child's peak memory counts what its parent held when it began.
    command = [sys.executable, "-m", "gpricing", "fit", "--data", data, "-o", scratch / "s.json"]
    run = partial(subprocess.run, command, check=True, capture_output=True)
    results: dict[str, Any] = {"command_s": seconds(run, repeats)}
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    results["command_peak_mb"] = round(peak / (1e6 if sys.platform == "darwin" else 1e3))

    market = gpricing.read_market(data)
    surface = gpricing.fit(market)
    market = replace(market, quotes=market.quotes[market.quotes["date"] == surface.date])
    results["quotes"] = len(market.quotes)
    results["fit_s"] = seconds(partial(gpricing.fit, market), repeats)
    for column in ("expiry", "strike"):
        for step in (2, 4):
            part = thinned(market, column, step)
            name = f"fit_s_one_{column}_in_{step}_with_{len(part.quotes)}_quotes"
            results[name] = seconds(partial(gpricing.fit, part), repeats)

    rng, strikes = np.random.default_rng(0), market.quotes["strike"]
    ahead = rng.integers(1, (surface.expiries[-1] - surface.date).days + 1, CONTRACTS)
    book = pd.DataFrame(
        {
            "expiry": surface.date + pd.to_timedelta(ahead, "D"),
            "strike": rng.uniform(strikes.min(), strikes.max(), CONTRACTS),
            "type": rng.choice(["call", "put"], CONTRACTS),
        }
    )
    results["prices_per_s"] = round(CONTRACTS / seconds(partial(surface.price, book), repeats))
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="a data folder")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        data = args.data or Path(name) / "data"
        if not args.data:
            write_market(simulate_market(n_days=5), data)
        print(json.dumps(measure(data, Path(name), args.repeats), indent=2))


if __name__ == "__main__":
    main()
