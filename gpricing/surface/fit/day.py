"""A surface from one day of a market."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpricing.black import Array
from gpricing.errors import DataError
from gpricing.market.tables import Market
from gpricing.signals.rates import rate_notes, rates_to_expiry
from gpricing.surface.carry import Carry
from gpricing.surface.fit import belief as B
from gpricing.surface.fit.belief import USUAL_SHAPE, Belief
from gpricing.surface.fit.evidence import Evidence, day_rows, weigh
from gpricing.surface.fit.guess import central_volatility, filled, parity_growth
from gpricing.surface.fit.marks import check_fit, mark
from gpricing.surface.fit.search import search
from gpricing.surface.fit.shape import GROWTH, RATE, Frame
from gpricing.surface.surface import Surface, reach_of
from gpricing.surface.timeline import Timeline
from gpricing.units import DAYS_PER_YEAR

LEAST_QUOTES = 5
# Where a prior is copied, in its standard deviations from the forward.
_COPIED = np.sinh(np.linspace(-3, 2.6, 41))


def fit_day(market: Market, date: pd.Timestamp, prior: Surface | None = None) -> Surface:
    """Fit the quotes of ``date``. Where they say little, the surface follows the ``prior``."""
    rows = day_rows(market, date)
    _check_enough(rows, date, 1 if prior else LEAST_QUOTES)
    spot, timeline = float(market.underlying["close"][date]), Timeline.of(date, market.calendar)
    seen = rows[rows["status"].isin(["used", "bound"])]
    used = seen[seen["status"] == "used"]
    reach = reach_of(timeline.years(used["expiry"]), used["strike"].to_numpy() / spot)
    if prior:
        both = np.vstack([reach, prior.reach])
        reach = reach_of(both[:, 0].repeat(2), both[:, 1:].ravel())
    years = reach[:, 0]
    seen = seen[np.isin(timeline.years(seen["expiry"]), years)]
    expiry = np.searchsorted(years, timeline.years(seen["expiry"]))
    quotes = weigh(seen, expiry, spot, market.price_column == "mid")
    rates = rates_to_expiry(market, pd.DatetimeIndex([date] * len(years)), years * DAYS_PER_YEAR)
    if prior:
        frame, start = _copy(prior, timeline, years)
        belief = Belief.around(start, frame, B.INFORMED)
    else:
        frame, belief, start = _uninformed(quotes, timeline, years, rates)
    trial, usual = search(frame, quotes, belief, start)
    surface = Surface(
        spot=spot,
        timeline=timeline,
        carry=_carry(years, trial.unknowns),
        law=frame.law(trial.unknowns),
        calendar=market.calendar,
        product=market.product,
        simulated=market.simulated,
        reach=reach,
    )
    marks = mark(surface, rows, seen.index, quotes, usual)
    notes = [
        *market.notes,
        *rate_notes(market, pd.DatetimeIndex([date])),
        *check_fit(marks, date, spot),
    ]
    return replace(
        surface, marks=marks, notes=tuple(dict.fromkeys([*notes, *(prior.notes if prior else ())]))
    )


def _check_enough(rows: pd.DataFrame, date: pd.Timestamp, least: int) -> None:
    counts = rows["status"].replace("bound", "one-sided").value_counts()
    if (used := counts.get("used", 0)) < least:
        others = ", ".join(f"{n:,} {why}" for why, n in counts.items() if why != "used")
        raise DataError(
            f"Too few quotes on {date:%Y-%m-%d}: {used} can be used, and a fit needs {least}"
            + (f" (not counted: {others})." if others else ".")
            + (" With a prior (--prior), one is enough." if used else "")
        )


def _uninformed(
    quotes: Evidence, timeline: Timeline, years: Array, rates: Array
) -> tuple[Frame, Belief, Array]:
    """The frame, a belief in the usual smile at the day's level, and where to start."""
    clock, interest = timeline.clock(years), rates * years
    basis = parity_growth(quotes, interest) - interest
    paired = np.isfinite(basis)
    # The ridge keeps a spot that was stamped minutes apart from passing for a dividend yield.
    trend = years * (basis[paired] @ years[paired]) / (years[paired] @ years[paired] + 0.1**2)
    growth = interest + trend + (filled(basis - trend, years) if paired.any() else 0)
    volatility = central_volatility(quotes, clock, growth, interest)
    if np.isnan(volatility).all():
        raise DataError(
            f"No surface can fit the quotes of {timeline.date:%Y-%m-%d}: none has any time value. "
            "Check the spot, the prices' units, and which are calls."
        )
    volatility = filled(volatility, clock).clip(0.005, 5)
    level = np.median(volatility)
    spans = np.diff(clock, prepend=0)
    forward_variance = np.diff(volatility**2 * clock, prepend=0) / spans
    forward_variance = forward_variance.clip(volatility**2 / 3, 3 * volatility**2)
    frame = Frame(years, clock, np.sqrt((forward_variance * spans).cumsum()))
    shapes = np.log(level) + np.tile(USUAL_SHAPE, (len(years), 1))
    mean = np.column_stack([shapes, interest + trend, rates])
    start = np.column_stack([USUAL_SHAPE + np.log(forward_variance)[:, None] / 2, growth, rates])
    return frame, Belief.around(mean, frame, B.UNINFORMED), start


def _copy(prior: Surface, timeline: Timeline, years: Array) -> tuple[Frame, Array]:
    """The unknowns that give the prior's prices: a fit to a dense chain of them."""
    forward, discount = prior.forward(years)[:, None], prior.discount(years)
    deviation = (prior.implied_vol(forward[:, 0], years) * np.sqrt(years))[:, None]
    strike = (forward * np.exp((deviation * _COPIED).clip(-5, 5))).repeat(2, axis=1).ravel()
    expiry = np.arange(len(years)).repeat(2 * len(_COPIED))
    is_call = np.arange(len(strike)) % 2 == 0
    price, value = (
        prior.value(strike, years[expiry], side) / prior.spot
        for side in (is_call, strike > forward[expiry, 0])
    )
    noise = 1e-5 + 3e-3 * value
    none = np.zeros(len(price))
    quotes = Evidence(expiry, strike / prior.spot, is_call, price, none, noise, none == 0, 1e-5)
    frame, belief, start = _uninformed(quotes, timeline, years, -np.log(discount) / years)
    return frame, search(frame, quotes, belief, start)[0].unknowns


def _carry(years: Array, unknowns: Array) -> Carry:
    """After the last expiry, its rate holds, and its dividend yield as far as it shows one."""
    growth, rates, last = unknowns[:, GROWTH], unknowns[:, RATE], years[-1]
    drift = rates[-1] + (growth[-1] - rates[-1] * last) * last / (last**2 + 0.1**2)
    years = np.append(years, last + 1)
    return Carry(years, np.append(growth, growth[-1] + drift), np.append(rates, rates[-1]) * years)
