"""A surface from one day of a market."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpricing.errors import DataError
from gpricing.market.tables import Market
from gpricing.signals.rates import rate_notes, rates_to_expiry
from gpricing.surface.fit.evidence import BOUND, USED, day_rows, weigh
from gpricing.surface.fit.forwards import BEYOND, carry_notes, extended_carry
from gpricing.surface.fit.guess import first_guess
from gpricing.surface.fit.marks import check_fit, mark
from gpricing.surface.fit.prior import follow, joint_reach
from gpricing.surface.fit.search import search
from gpricing.surface.surface import Surface, reach_of
from gpricing.surface.timeline import Timeline
from gpricing.units import DAYS_PER_YEAR

LEAST_QUOTES = 5


def fit_day(market: Market, date: pd.Timestamp, prior: Surface | None = None) -> Surface:
    """Fit the quotes of ``date``. Where they say little, the surface follows the ``prior``."""
    rows = day_rows(market, date)
    _check_enough(rows, date, 1 if prior else LEAST_QUOTES)
    spot, timeline = float(market.underlying["close"][date]), Timeline.of(date, market.calendar)
    rows["years"] = timeline.years(rows["expiry"])
    used, seen = rows[rows["status"] == USED], rows[rows["status"].isin([USED, BOUND])]
    reach = reach_of(used["years"].to_numpy(), used["strike"].to_numpy() / spot)
    if prior:
        reach = joint_reach(reach, prior, timeline)
    years, dates = reach[:, 0], pd.DatetimeIndex([date])
    knots = np.append(years, years[-1] + BEYOND)
    quotes = weigh(seen, years.searchsorted(seen["years"]), spot, market.price_column == "mid")
    if prior:
        frame, belief, start = follow(prior, timeline, years)
        rates = prior.carry.interest_at(knots)[0] / knots
        notes = [f"The prior is the {prior.source} surface of {prior.date:%Y-%m-%d}."]
        notes += prior.notes if prior.source == "forecast" else ()
    else:
        rates = rates_to_expiry(market, dates.repeat(len(knots)), knots * DAYS_PER_YEAR)
        frame, belief, start = first_guess(
            quotes, timeline, years, None if market.rates is None else rates[: len(years)]
        )
        notes = rate_notes(market, dates)
    trial = search(frame, quotes, belief, start)
    surface = Surface(
        spot=spot,
        timeline=timeline,
        carry=extended_carry(years, trial.unknowns, rates),
        law=frame.law(trial.unknowns),
        calendar=market.calendar,
        product=market.product,
        simulated=market.simulated,
        reach=reach,
    )
    marks = mark(surface, rows, seen.index.to_numpy(), trial)
    notes += carry_notes(used, market, surface, prior is not None)
    notes = [*market.notes, *notes, *_expiry_day_notes(market, date), *check_fit(marks, surface)]
    return replace(surface, marks=marks, notes=tuple(dict.fromkeys(notes)))


def _check_enough(rows: pd.DataFrame, date: pd.Timestamp, least: int) -> None:
    counts = rows["status"].value_counts()
    if (used := counts.get(USED, 0)) < least:
        others = ", ".join(f"{n:,} {why}" for why, n in counts.items() if why != USED)
        raise DataError(
            f"Too few quotes on {date:%Y-%m-%d}: {used} can be used, and a fit needs {least}"
            + (f" (not counted: {others})." if others else ".")
            + (" With a prior (--prior), one is enough." if used else "")
        )


def _expiry_day_notes(market: Market, date: pd.Timestamp) -> list[str]:
    dropped = market.dropped
    count = dropped["rows"][(dropped["date"] == date) & (dropped["reason"] == "expiry day")].sum()
    return [f"{count:,} contract(s) expire on the day itself, and are not fitted."] if count else []
