"""Measure the grid solver's errors against answers that share no code with it.

    python benchmarks/grid_accuracy.py --data DIR

The folder's chain is repriced on the grid. The other parts need no data: published answers, and
exotics in two simulated markets, valued on a surface that is fitted to each market's vanillas.
"""

import argparse
import itertools
import json
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import QuantLib as ql

import gpricing
from gpricing.black import black_price
from gpricing.book.european import payment
from gpricing.book.exotics import BARRIER_TYPES
from gpricing.fbsde.generators import Linear, TwoRates
from gpricing.fbsde.grid.claims import Claim
from gpricing.fbsde.grid.flat import solve
from gpricing.fbsde.grid.on_surface import MarketGrid
from gpricing.fbsde.payoff import Leg
from gpricing.fbsde.problem import Problem
from gpricing.market.simulated import simulate_market
from gpricing.surface.surface import Surface

TODAY, SPOT, SIGMA = pd.Timestamp("2024-01-02"), 100.0, 0.2
# An error is relative to the price, or to this if the price is smaller.
SMALL = 1e-4 * SPOT
# Days to the quoted expiries, after one of a week.
LISTED = (30, 59, 91, 182, 273, 366)
SNOWBALL = f"""
start: {TODAY:%F}
initial: {SPOT}
notional: 100
months: 12
knock_out: 103%
knock_in: 80%
coupon: 15%
"""


class Model(NamedTuple):
    """The spot plus ``shift`` is lognormal. A shift needs the rate to equal the dividend."""

    sigma: float
    rate: float
    dividend: float
    shift: float = 0.0

    def surface(self) -> Surface:
        return Surface.flat(self.sigma, SPOT, TODAY, self.rate, self.dividend)

    def fitted(self) -> Surface:
        """From exact prices of seven expiries."""
        grid = itertools.product([7, *LISTED], np.arange(40, 181, 1.0), "CP")
        days, strike, side = map(np.array, zip(*grid, strict=True))
        years = days / 365
        forward = SPOT * np.exp((self.rate - self.dividend) * years) + self.shift
        terms = forward, strike + self.shift, years, self.sigma, side == "C"
        price = black_price(*terms, np.exp(-self.rate * years))
        chain = {"expiry": TODAY + pd.to_timedelta(days, "D"), "strike": strike, "type": side}
        quotes = pd.DataFrame(chain).assign(date=TODAY, spot=SPOT, price=price)
        return gpricing.fit(quotes[price > 1e-3])


# In the second, local volatility falls from 23% at a spot of 80 to 18% at 120.
FLAT, SKEWED = Model(SIGMA, 0.03, 0.01), Model(0.08, 0.02, 0.02, shift=150)


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), round(time.perf_counter() - start, 3)


def random_book(
    surface: Surface, count: int, barriers: bool, lives: Sequence[int] = range(7, 366)
) -> pd.DataFrame:
    """Strikes lie within a deviation of the spot, and barriers 0.3 to 2 deviations from it."""
    rng = np.random.default_rng(0)
    days = rng.choice(lives, count)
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


def quantlib(book: pd.DataFrame, model: Model, size: int | None = None) -> np.ndarray:
    """Values by closed form, or on a grid of ``size`` steps and twice as many nodes."""
    ql.Settings.instance().evaluationDate = today = ql.Date.from_date(TODAY)
    days = ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT + model.shift)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, model.dividend, days)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, model.rate, days)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), model.sigma, days)
        ),
    )
    values = []
    for line in book.itertuples():
        terms = 1 if "call" in line.type else -1, line.strike + model.shift
        exercise = ql.EuropeanExercise(ql.Date.from_date(line.expiry))
        if "digital" in line.type:
            option = ql.VanillaOption(ql.CashOrNothingPayoff(*terms, 1), exercise)
            engine = ql.AnalyticEuropeanEngine(process)
        else:
            kind = getattr(ql.Barrier, line.barrier_type.title().replace("_", ""))
            payoff, level = ql.PlainVanillaPayoff(*terms), line.barrier + model.shift
            option = ql.BarrierOption(kind, level, 0.0, payoff, exercise)
            engine = ql.AnalyticBarrierEngine(process)
        if size:
            engine = ql.FdBlackScholesBarrierEngine(process, size, 2 * size, 2)
        option.setPricingEngine(engine)
        values.append(option.NPV())
    return np.array(values)


def errors(values: Any, known: np.ndarray) -> dict[str, float]:
    misses = np.abs(np.asarray(values) - known)
    percent = 100 * misses / np.maximum(known, SMALL)
    found = {
        "median_error_%": np.median(percent),
        "worst_error_%": percent.max(),
        "worst_bp_of_spot": 1e4 * misses.max() / SPOT,
    }
    counts = {f"within_{bound:g}_%": int((percent <= bound).sum()) for bound in (0.2, 1)}
    return {name: float(f"{figure:.2g}") for name, figure in found.items()} | counts


def published() -> list[dict[str, Any]]:
    def solved(legs: str, years: float, generator: Any, band: float = 0.0) -> Any:
        payoff = [Leg.parse(leg) for leg in legs.split()]
        return solve(Problem(payoff, SPOT, SIGMA, years, generator), band)

    spread = partial(solved, "call:95 call:105:-2", 0.25, TwoRates(0.01, 0.06, 0.01))
    call = partial(solved, "call:100", 0.5, TwoRates(0.04, 0.06, 0.04))
    fly = partial(solved, "call:90 call:100:-2 call:110", 0.25, Linear(0.1, 0.1), 0.05)
    line = {"type": "call", "strike": 100, "expiry": "2025-01-01", "quantity": 1}
    book = pd.DataFrame([line]).assign(barrier=120, barrier_type="up_out")
    barrier = partial(gpricing.risk, book, Surface.flat(SIGMA))
    barrier()  # The first call imports the readers.
    rows = []
    for name, known, work in [
        ("call spread, two rates", 2.95845, lambda: spread().price),
        ("call, two rates", 7.155896, lambda: call().price),
        ("butterfly's ask", 4.8815, lambda: fly().ask),
        ("butterfly's bid", 2.2977, lambda: fly().bid),
        ("up-and-out call", 1.104953, lambda: barrier().totals["value"]),
    ]:
        value, seconds = timed(work)
        error = round(100 * abs(value / known - 1), 4)
        rows.append({"claim": name, "solved": round(value, 6), "error_%": error, "s": seconds})
    return rows


def exotics(model: Model, count: int, n_paths: int) -> dict[str, Any]:
    surface = model.fitted()
    barriers = random_book(surface, count, True, LISTED).assign(quantity=1)
    between = random_book(surface, count, True).assign(quantity=1)
    digitals = barriers[["expiry", "strike", "quantity"]].assign(type="digital_" + barriers["type"])
    books = {"barriers": barriers, "digitals": digitals, "barriers_of_any_expiry": between}
    found: dict[str, Any] = {
        name: errors(gpricing.risk(book, surface).lines["value"], quantlib(book, model))
        for name, book in books.items()
    }
    with TemporaryDirectory() as folder:
        (sheet := Path(folder, "snowball.yaml")).write_text(SNOWBALL)
        book = pd.DataFrame({"terms": [sheet], "quantity": 1})
        value = gpricing.risk(book, surface).totals["value"]
    paid = snowball_paths(model, surface, n_paths)
    error = paid.std() / n_paths**0.5
    figures = {"grid": value, "monte_carlo": paid.mean(), "standard_error": error}
    return found | {"snowball": {name: round(figure, 4) for name, figure in figures.items()}}


def snowball_paths(model: Model, surface: Surface, count: int) -> np.ndarray:
    """What ``SNOWBALL`` pays on each exact path, discounted. The surface gives only the days."""
    ends = surface.calendar.next_session([TODAY + pd.DateOffset(months=m) for m in range(1, 13)])
    days = surface.calendar.sessions(TODAY, ends[-1])
    rng, shifted = np.random.default_rng(0), np.full(count, SPOT + model.shift)
    paid, is_alive, fell = np.zeros(count), np.ones(count, bool), np.zeros(count, bool)
    drift = model.rate - model.dividend - model.sigma**2 / 2
    for before, day in itertools.pairwise(days):
        step, life = (day - before).days / 365, (day - TODAY).days / 365
        shifted *= np.exp(drift * step + model.sigma * step**0.5 * rng.standard_normal(count))
        spot, discount = shifted - model.shift, np.exp(-model.rate * life)
        fell |= spot <= 80
        if day in ends:
            is_out = is_alive & (spot >= 103)
            paid[is_out], is_alive = discount * (100 + 15 * life), is_alive & ~is_out
    last = np.where(fell, np.minimum(spot, 100), 100 + 15 * life)
    return np.where(is_alive, discount * last, paid)


def repricing(surface: Surface, count: int) -> dict[str, Any]:
    """Listed options solved backwards under the market's generator, against the surface."""
    assert surface.marks is not None
    chain = surface.marks.sample(min(count, len(surface.marks)), random_state=0)
    years, misses = surface.years(chain["expiry"].to_numpy()), []
    grid = MarketGrid(surface, float(years.max()))
    for kind, strike, time_left in zip(chain["type"], chain["strike"], years, strict=True):
        paid = payment(float(time_left), np.array([kind]), np.array([strike]), np.ones(1))
        solved = grid.values(Claim((paid,)))[0, 0]
        misses.append(abs(solved - surface.value(strike, time_left, kind == "call")))
    points = 1e4 * np.array(misses) / surface.spot
    return {
        "surface": repr(surface) + " (simulated)" * surface.simulated,
        "options": len(points),
        "within_1_bp_%": round(100 * float((points <= 1).mean()), 2),
        "worst_bp": round(float(points.max()), 3),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="a data folder; by default the simulated market")
    parser.add_argument("--date", help="the day to fit")
    parser.add_argument("--options", type=int, default=4000, help="the most to reprice")
    parser.add_argument("--barriers", type=int, default=100)
    parser.add_argument("--paths", type=int, default=1_000_000)
    parser.add_argument("--only", choices=["published", "flat", "skewed", "repricing"])
    args = parser.parse_args()
    if min(args.options, args.barriers, args.paths) < 1:
        parser.error("give at least 1 for each count")
    parts: dict[str, Callable[[], Any]] = {
        "published": published,
        "flat": lambda: exotics(FLAT, args.barriers, args.paths),
        "skewed": lambda: exotics(SKEWED, args.barriers, args.paths),
        "repricing": lambda: repricing(
            gpricing.fit(args.data or simulate_market(), args.date), args.options
        ),
    }
    results = {name: work() for name, work in parts.items() if args.only in (None, name)}
    print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
