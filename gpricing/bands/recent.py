"""Rescale the bands by the model's errors on the market's last few days.

Markets differ in where their quotes are noisy, which no calibration on others can know. So the
mean error sets a factor across moneyness and maturity, and the errors' quantile sets one for all.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gpricing.bands.usual import COVERAGE
from gpricing.black import Array
from gpricing.units import DAYS_PER_YEAR

# The quoted days that are looked back on, their half-life, and about how many quotes of each.
DAYS, HALF_LIFE, QUOTES = 15, 10.0, 250
DEPTHS, MATURITY_DAYS = (-1.0, -0.85, 0.0, 0.85, 1.0), (2.0, 10.0, 50.0, 250.0)
# In half-widths: the mean error under a band that fits, and the most that one error counts.
USUAL_ERROR, LARGEST_ERROR = 0.43, 4.0
# The stored calibration weighs as much as this many days: in each mean, and in the quantile.
MEAN_DAYS, QUANTILE_DAYS = 0.05, 4.0


class Errors(NamedTuple):
    """For each quote. ``depth`` runs from -1 far out of the money to 1 deep in it."""

    day: np.ndarray
    depth: Array
    tau: Array
    width: Array
    error: Array


def thinned(day: np.ndarray) -> np.ndarray:
    """About ``QUOTES`` rows of each day. A fixed stride could pick calls alone."""
    by_day = pd.Series(day).groupby(day)
    place = by_day.cumcount() * (5**0.5 - 1) / 2 % 1
    return np.flatnonzero(place < QUOTES / by_day.transform("size"))


def factors(now: Errors, past: Errors) -> Array:
    """What each of today's half-widths is multiplied by. Only earlier days' errors are read."""
    days, position, sizes = np.unique(past.day, return_inverse=True, return_counts=True)
    ratio, shares = np.maximum(past.error / past.width, 1e-3), _shares(past)
    log_factor = np.zeros(len(now.day))
    for day, rows in pd.Series(now.day).groupby(now.day).indices.items():
        age = days.searchsorted(day) - 1 - position
        if not len(seen := np.flatnonzero((age >= 0) & (age < DAYS))):
            continue
        weight = 0.5 ** (age[seen] / HALF_LIFE) / sizes[position[seen]]
        nodes = shares[seen].T * weight
        mass, nodes = nodes.sum(1), nodes * past.width[seen]
        mean = nodes @ ratio[seen].clip(max=LARGEST_ERROR) / np.maximum(nodes.sum(1), 1e-30)
        local = np.log((mass * mean / USUAL_ERROR + MEAN_DAYS) / (mass + MEAN_DAYS))
        left = np.log(ratio[seen]) - shares[seen] @ local
        shift = np.quantile(left, COVERAGE, weights=weight, method="inverted_cdf")
        shift *= weight.sum() / (weight.sum() + QUANTILE_DAYS)
        log_factor[rows] = _shares(Errors(*(x[rows] for x in now))) @ local + shift
    return np.exp(log_factor)


def _shares(quotes: Errors) -> Array:
    """Each quote's weight on each node of the grid, for linear interpolation."""
    axes = (quotes.depth, DEPTHS), (np.log(quotes.tau * DAYS_PER_YEAR), np.log(MATURITY_DAYS))
    depth, maturity = (
        np.column_stack([np.interp(x, knots, unit) for unit in np.eye(len(knots))])
        for x, knots in axes
    )
    return (depth[:, :, None] * maturity[:, None]).reshape(len(depth), -1)
