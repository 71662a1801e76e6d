"""Where the search starts, and what it believes, when there is no prior to follow."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpricing.black import Array, implied_volatility
from gpricing.errors import DataError
from gpricing.surface.fit.belief import UNINFORMED, USUAL_SHAPE, Belief
from gpricing.surface.fit.evidence import Evidence
from gpricing.surface.fit.forwards import steady_yield
from gpricing.surface.fit.shape import Frame
from gpricing.surface.timeline import Timeline

# By whether parity can be used, and whether rates are given. Without parity, a loose carry would
# drift to wherever the smile looks most usual.
_CARRY_DOUBTS: dict[tuple[bool, bool], dict[str, Any]] = {
    (True, False): {},
    (True, True): {"rate": (0.01, 0.005)},
    (False, False): {"forward": (1e-3, 3e-4), "carry": 0.03, "rate": (0.02, 0.002)},
    (False, True): {"forward": (1e-3, 3e-4), "carry": 0.02, "rate": (1e-3, 1e-3)},
}


def first_guess(
    quotes: Evidence, timeline: Timeline, years: Array, rates: Array | None
) -> tuple[Frame, Belief, Array]:
    """The frame, a belief in the usual smile at the day's level, and the unknowns to start from."""
    has_rates, rates = rates is not None, np.zeros(len(years)) if rates is None else rates
    clock, interest = timeline.clock(years), rates * years
    basis = _parity_growth(quotes, interest) - interest
    paired = np.isfinite(basis)
    doubts = replace(UNINFORMED, **_CARRY_DOUBTS[bool(paired.any()), has_rates])
    drift = -steady_yield(years[paired], -basis[paired])
    trend = interest + drift * years
    growth = trend + (_filled(basis - drift * years, years) if paired.any() else 0)
    volatility = _central_volatility(quotes, clock, growth, interest)
    if np.isnan(volatility).all():
        raise DataError(
            f"No surface fits the quotes of {timeline.date:%Y-%m-%d}: none has any time value. "
            "Check the spot, the prices' units, and which are calls."
        )
    variance, spans = _filled(volatility, clock).clip(0.005, 5) ** 2, np.diff(clock, prepend=0)
    onward = (np.diff(variance * clock, prepend=0) / spans).clip(variance / 3, 3 * variance)
    frame = Frame(years, clock, np.sqrt((onward * spans).cumsum()))
    usual = np.tile(USUAL_SHAPE + np.log(np.median(variance)) / 2, (len(years), 1))
    belief = Belief.around(np.column_stack([usual, trend, rates]), frame, doubts)
    start = np.column_stack([USUAL_SHAPE + np.log(onward)[:, None] / 2, growth, rates])
    return frame, belief, start


def _parity_growth(quotes: Evidence, interest: Array) -> Array:
    """Each expiry's ln(forward / spot) by put-call parity, or NaN where no strike has a pair."""
    firm = np.flatnonzero(quotes.side == 0)
    is_pair = (np.diff(quotes.expiry[firm]) == 0) & (np.diff(quotes.strike[firm]) == 0)
    is_pair &= quotes.is_call[firm[:-1]] & ~quotes.is_call[firm[1:]]
    call, put = firm[:-1][is_pair], firm[1:][is_pair]
    expiry, gap = quotes.expiry[call], quotes.target[call] - quotes.target[put]
    forward = np.maximum(quotes.strike[call] + gap * np.exp(interest[expiry]), 1e-3)
    # Far from the money, an error in the discount factor would pass for one in the forward.
    variance = quotes.noise[call] ** 2 + quotes.noise[put] ** 2 + (0.01 * gap) ** 2
    return _medians(np.log(forward), variance**-0.5, expiry, len(interest))


def _central_volatility(quotes: Evidence, clock: Array, growth: Array, interest: Array) -> Array:
    """Each expiry's implied volatility near the money, or NaN where no quote has one."""
    j, forward = quotes.expiry, np.exp(growth[quotes.expiry])
    price = np.where(quotes.side == 0, quotes.target, np.nan) * np.exp(interest[j])
    sigma = implied_volatility(price, forward, quotes.strike, clock[j], quotes.is_call)
    known = sigma > 0
    distance = np.log(quotes.strike / forward) ** 2 / clock[j] / 0.1**2
    weight = 1 / (1 + distance) ** 2 / np.sqrt(quotes.noise)
    return _medians(sigma[known], weight[known], j[known], len(clock))


def _filled(values: Array, times: Array) -> Array:
    """Each NaN takes the line between its neighbours, or the nearest value."""
    known = np.isfinite(values)
    return np.interp(times, times[known], values[known])


def _medians(values: Array, weights: Array, group: np.ndarray, n_groups: int) -> Array:
    """The weighted median of each group."""
    order = np.lexsort([values, group])
    totals = np.bincount(group, weights, n_groups)
    passed = (weights / totals[group])[order].cumsum()
    medians = np.full(n_groups, np.nan)
    medians[totals > 0] = values[order][passed.searchsorted(np.arange((totals > 0).sum()) + 0.5)]
    return medians
