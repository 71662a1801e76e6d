"""Time ``gpricing.risk``, beside QuantLib's finite differences, and reprice a chain on the grid.

    python benchmarks/risk.py --data DIR

Books are random, and are valued on the folder's last day, or else on the simulated market. The
comparison with QuantLib is at a flat volatility, where closed forms give both engines' errors.
"""

import argparse
import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import QuantLib as ql

import gpricing
from gpricing.book.european import payment
from gpricing.book.exotics import BARRIER_TYPES
from gpricing.fbsde.grid.claims import Claim
from gpricing.fbsde.grid.on_surface import MarketGrid
from gpricing.market.simulated import simulate_market
from gpricing.surface.surface import Surface

FRICTIONS = {"vol_band": 0.02, "borrow_spread": 0.01, "cost": 0.0002}
SIGMA, RATE, DIVIDEND = 0.2, 0.03, 0.01
# An error is relative to the price, or to this share of the spot if the price is smaller.
SMALL = 1e-4


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), round(time.perf_counter() - start, 3)


def random_book(surface: Surface, count: int, barriers: bool) -> pd.DataFrame:
    """Different contracts of a week to a year. Barriers lie 0.3 to 2 deviations from the spot."""
    rng = np.random.default_rng(0)
    days = rng.integers(7, 366, count)
    deviation = SIGMA * np.sqrt(days / 365)
    book = pd.DataFrame(
        {
            "type": rng.choice(["call", "put"], count),
            "expiry": surface.date + pd.to_timedelta(days, "D"),
            "strike": surface.spot * np.exp(deviation * rng.uniform(-1, 1, count)),
            "quantity": rng.choice([-1, 1], count),
        }
    )
    if barriers:
        book["barrier_type"] = rng.choice(BARRIER_TYPES, count)
        way = np.where(book["barrier_type"].str.startswith("up"), 1, -1)
        book["barrier"] = surface.spot * np.exp(way * deviation * rng.uniform(0.3, 2, count))
    return book


def speed(surface: Surface, n_vanillas: int, n_barriers: int) -> dict[str, float]:
    vanillas = random_book(surface, n_vanillas, barriers=False)
    barriers = random_book(surface, n_barriers, barriers=True)
    daily = barriers.assign(monitoring="close")[: max(n_barriers // 10, 1)]
    spread = partial(gpricing.risk, surface=surface, **FRICTIONS)
    found, seconds = timed(lambda: spread(barriers))
    return {
        "vanillas_with_shocks_s": timed(lambda: gpricing.risk(vanillas, surface).shocks())[1],
        "vanillas_with_bid_and_ask_s": timed(lambda: spread(vanillas))[1],
        "barriers_with_bid_and_ask_s": seconds,
        "their_shocks_s": timed(found.shocks)[1],
        "a_tenth_of_them_at_closes_s": timed(lambda: spread(daily))[1],
    }


def quantlib(book: pd.DataFrame, surface: Surface, size: int | None) -> np.ndarray:
    """Values by closed form, or on a grid of ``size`` steps and twice as many nodes."""
    ql.Settings.instance().evaluationDate = today = ql.Date.from_date(surface.date)
    days = ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(surface.spot)),
        *(ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (DIVIDEND, RATE)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), SIGMA, days)),
    )
    values = []
    for line in book.itertuples():
        kind = getattr(ql.Barrier, line.barrier_type.title().replace("_", ""))
        payoff = ql.PlainVanillaPayoff(1 if line.type == "call" else -1, line.strike)
        exercise = ql.EuropeanExercise(ql.Date.from_date(line.expiry))
        option = ql.BarrierOption(kind, line.barrier, 0.0, payoff, exercise)
        option.setPricingEngine(
            ql.FdBlackScholesBarrierEngine(process, size, 2 * size, 2)
            if size
            else ql.AnalyticBarrierEngine(process)
        )
        values.append(option.NPV())
    return np.array(values)


def beside_quantlib(count: int, largest: int) -> list[dict[str, Any]]:
    """QuantLib's grid is doubled until it is as accurate as ours, or reaches ``largest`` steps."""
    surface = Surface.flat(SIGMA, rate=RATE, dividend=DIVIDEND)
    book = random_book(surface, count, barriers=True).assign(quantity=1)
    known = quantlib(book, surface, None)

    def row(engine: str, work: Callable[[], Any]) -> dict[str, Any]:
        values, seconds = timed(work)
        errors = np.abs(values - known) / np.maximum(known, SMALL * surface.spot)
        median, worst = (float(f"{100 * error:.2g}") for error in np.quantile(errors, [0.5, 1]))
        return {"engine": engine, "s": seconds, "median_error_%": median, "worst_error_%": worst}

    rows = [row("gpricing, with Greeks", lambda: gpricing.risk(book, surface).lines["value"])]
    for size in 100 * 2 ** np.arange(1 + int(np.log2(largest / 100))):
        rows.append(
            row(f"QuantLib {size} x {2 * size}", partial(quantlib, book, surface, int(size)))
        )
        if rows[-1]["worst_error_%"] <= rows[0]["worst_error_%"]:
            break
    return rows


def repricing(surface: Surface, count: int) -> dict[str, float]:
    """Listed options solved backwards under the market's generator, against the surface."""
    assert surface.marks is not None
    chain = surface.marks.sample(min(count, len(surface.marks)), random_state=0)
    years, errors = surface.years(chain["expiry"].to_numpy()), []
    grid = MarketGrid(surface, float(years.max()))
    for kind, strike, time_left in zip(chain["type"], chain["strike"], years, strict=True):
        paid = payment(float(time_left), np.array([kind]), np.array([strike]), np.ones(1))
        solved = grid.values(Claim((paid,)))[0, 0]
        errors.append(abs(solved - surface.value(strike, time_left, kind == "call")))
    points = 1e4 * np.array(errors) / surface.spot
    return {
        "options": len(points),
        "within_1_bp_%": round(100 * float((points <= 1).mean()), 2),
        "worst_bp": round(float(points.max()), 3),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="a data folder")
    parser.add_argument("--date", help="the day to fit")
    parser.add_argument("--vanillas", type=int, default=10_000)
    parser.add_argument("--barriers", type=int, default=100)
    parser.add_argument("--options", type=int, default=2000, help="the most to reprice")
    parser.add_argument("--largest", type=int, default=1600, help="QuantLib's most steps")
    parser.add_argument("--only", choices=["speed", "quantlib", "repricing"])
    args = parser.parse_args()
    if min(args.vanillas, args.barriers, args.options) < 1 or args.largest < 100:
        parser.error("give at least 1 of each kind of line, and at least 100 for --largest")
    surface = gpricing.fit(args.data or simulate_market(), args.date)
    parts: dict[str, Callable[[], Any]] = {
        "speed": lambda: speed(surface, args.vanillas, args.barriers),
        "quantlib": lambda: beside_quantlib(args.barriers, args.largest),
        "repricing": lambda: repricing(surface, args.options),
    }
    results = {name: work() for name, work in parts.items() if args.only in (None, name)}
    print(
        json.dumps({"surface": repr(surface), "simulated": surface.simulated, **results}, indent=2)
    )


if __name__ == "__main__":
    main()
