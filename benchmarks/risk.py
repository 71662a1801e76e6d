"""Time ``gpricing.risk``, beside QuantLib's finite differences.

    python benchmarks/risk.py --data DIR

Books are random, and are valued on the folder's last day, or else on the simulated market. The
comparison with QuantLib is at a flat volatility, where closed forms give both engines' errors.
"""

import argparse
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from grid_accuracy import FLAT, errors, quantlib, random_book, timed

import gpricing
from gpricing.book.valuation import Risk
from gpricing.market.simulated import simulate_market
from gpricing.surface.surface import Surface

FRICTIONS: dict[str, Any] = {"vol_band": 0.02, "borrow_spread": 0.01, "cost": 0.0002}


def speed(surface: Surface, n_vanillas: int, n_barriers: int) -> dict[str, float]:
    vanillas = random_book(surface, n_vanillas, barriers=False)
    barriers = random_book(surface, n_barriers, barriers=True)
    daily = barriers.assign(monitoring="close")[: max(n_barriers // 10, 1)]

    def spread(book: pd.DataFrame) -> Risk:
        return gpricing.risk(book, surface, **FRICTIONS)

    found, seconds = timed(lambda: spread(barriers))
    return {
        "vanillas_with_shocks_s": timed(lambda: gpricing.risk(vanillas, surface).shocks())[1],
        "vanillas_with_bid_and_ask_s": timed(lambda: spread(vanillas))[1],
        "barriers_with_bid_and_ask_s": seconds,
        "their_shocks_s": timed(found.shocks)[1],
        "a_tenth_of_them_at_closes_s": timed(lambda: spread(daily))[1],
    }


def beside_quantlib(count: int, largest: int) -> list[dict[str, Any]]:
    """QuantLib's grid is doubled until it is as accurate as ours, or reaches ``largest`` steps."""
    surface = FLAT.surface()
    book = random_book(surface, count, barriers=True).assign(quantity=1)
    known = quantlib(book, FLAT)

    def row(engine: str, work: Callable[[], Any]) -> dict[str, Any]:
        values, seconds = timed(work)
        return {"engine": engine, "s": seconds, **errors(values, known)}

    rows = [row("gpricing, with Greeks", lambda: gpricing.risk(book, surface).lines["value"])]
    for size in 100 * 2 ** np.arange(1 + int(np.log2(largest / 100))):
        rows.append(row(f"QuantLib {size} x {2 * size}", partial(quantlib, book, FLAT, int(size))))
        if rows[-1]["worst_error_%"] <= rows[0]["worst_error_%"]:
            break
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="a data folder")
    parser.add_argument("--date", help="the day to fit")
    parser.add_argument("--vanillas", type=int, default=10_000)
    parser.add_argument("--barriers", type=int, default=100)
    parser.add_argument("--largest", type=int, default=1600, help="QuantLib's most steps")
    parser.add_argument("--only", choices=["speed", "quantlib"])
    args = parser.parse_args()
    if min(args.vanillas, args.barriers) < 1 or args.largest < 100:
        parser.error("give at least 1 of each kind of line, and at least 100 for --largest")
    surface = gpricing.fit(args.data or simulate_market(), args.date)
    parts: dict[str, Callable[[], Any]] = {
        "speed": lambda: speed(surface, args.vanillas, args.barriers),
        "quantlib": lambda: beside_quantlib(args.barriers, args.largest),
    }
    results = {name: work() for name, work in parts.items() if args.only in (None, name)}
    print(
        json.dumps({"surface": repr(surface), "simulated": surface.simulated, **results}, indent=2)
    )


if __name__ == "__main__":
    main()
