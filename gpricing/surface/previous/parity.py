"""The interest rate that a chain implies, for folders with no rate curve.

Call - put = exp(-r tau) (F - K), so the slope in the strike gives r whatever the forward is. At a
rate of 0, a put that is deep in the money a year out is too dear by a year's interest.
"""

import numpy as np
import pandas as pd

from gpricing.black import Array

ITERATIONS = 6
# The prior on the rate is centred on 0, with this deviation.
USUAL_RATE = 0.02
LOWEST, HIGHEST = -0.02, 0.25


def parity_evidence(quotes: pd.DataFrame, dates: pd.DatetimeIndex) -> Array:
    """For each date, the precision of its rate and that times the rate. They add over days.

    ``quotes`` come from :func:`scaled_quotes`. A day with no call and put at one strike has zeros.
    """
    terms = quotes[["date", "expiry", "strike"]]
    second = np.flatnonzero((terms == terms.shift()).all(axis=1))
    if not len(second):
        return np.zeros((len(dates), 2))
    pairs, first = quotes.iloc[second], quotes.iloc[second - 1]
    tau, strike = pairs["tau"].to_numpy(), pairs["strike"].to_numpy()
    gap = sum((side["sign"] * side["price"]).to_numpy() for side in (first, pairs))
    noise = np.hypot(first["noise"].to_numpy(), pairs["noise"].to_numpy())
    expiry = pairs.groupby(["date", "expiry"]).ngroup().to_numpy()
    day = dates.get_indexer(pd.DatetimeIndex(pairs["date"]))

    def centred(values: Array, weight: Array) -> Array:
        return values - (np.bincount(expiry, weight * values) / np.bincount(expiry, weight))[expiry]

    rate, weight = np.zeros(len(dates)), noise**-2
    for _ in range(ITERATIONS):
        discount = np.exp(-rate[day] * tau)
        residual = centred(gap + discount * strike, weight)
        slope = centred(tau * discount * strike, weight)
        precision = np.bincount(day, weight * slope**2, len(dates))
        pull = np.bincount(day, weight * slope * residual, len(dates)) + precision * rate
        fitted = implied_rate(np.column_stack([precision, pull]))
        residual -= slope * (fitted - rate)[day]
        rate, weight = fitted, 1 / (noise * np.hypot(residual, 0.3 * noise))
    return np.column_stack([precision, pull])


def implied_rate(evidence: Array) -> Array:
    """The rate that each row of :func:`parity_evidence`, or a sum of rows, points to."""
    return np.clip(evidence[..., 1] / (evidence[..., 0] + USUAL_RATE**-2), LOWEST, HIGHEST)
