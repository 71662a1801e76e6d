"""Rough forwards and volatilities, read straight off the quotes, for the search to start from."""

import numpy as np

from gpricing.black import Array, implied_volatility
from gpricing.surface.fit.evidence import Evidence


def parity_growth(quotes: Evidence, interest: Array) -> Array:
    """Each expiry's ln(forward / spot) by put-call parity, or NaN where no strike has a pair."""
    firm = np.flatnonzero(quotes.side == 0)
    call, put = firm[:-1], firm[1:]
    is_pair = (quotes.expiry[call] == quotes.expiry[put]) & (
        quotes.is_call[call] > quotes.is_call[put]
    )
    is_pair &= quotes.strike[call] == quotes.strike[put]
    call, put = call[is_pair], put[is_pair]
    expiry, gap = quotes.expiry[call], quotes.target[call] - quotes.target[put]
    forward = np.maximum(quotes.strike[call] + gap * np.exp(interest[expiry]), 1e-3)
    # Far from the money, an error in the discount factor would pass for one in the forward.
    variance = quotes.noise[call] ** 2 + quotes.noise[put] ** 2 + (0.01 * gap) ** 2
    return _medians(np.log(forward), variance**-0.5, expiry, len(interest))


def central_volatility(quotes: Evidence, clock: Array, growth: Array, interest: Array) -> Array:
    """Each expiry's implied volatility near the money, or NaN where no quote has one."""
    j, forward = quotes.expiry, np.exp(growth[quotes.expiry])
    price = np.where(quotes.side == 0, quotes.target, np.nan) * np.exp(interest[j])
    sigma = implied_volatility(price, forward, quotes.strike, clock[j], quotes.is_call)
    known = sigma > 0
    distance = np.log(quotes.strike / forward) ** 2 / clock[j] / 0.1**2
    weight = 1 / (1 + distance) ** 2 / np.sqrt(quotes.noise)
    return _medians(sigma[known], weight[known], j[known], len(clock))


def filled(values: Array, times: Array) -> Array:
    """Each NaN takes the line between its neighbours, or the nearest value."""
    known = np.isfinite(values)
    return np.interp(times, times[known], values[known])


def _medians(values: Array, weights: Array, group: np.ndarray, n_groups: int) -> Array:
    medians = np.full(n_groups, np.nan)
    for j in np.unique(group):
        mine = group == j
        medians[j] = np.quantile(values[mine], 0.5, weights=weights[mine], method="inverted_cdf")
    return medians
