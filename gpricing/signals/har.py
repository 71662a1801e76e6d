"""The heterogeneous autoregression (HAR), refitted on every day for every horizon.

With A₁, A₅, A₂₂, A₆₆ the trailing means of realized variance and L its long-run level,

    RV(t + h) = L(t) + Σⱼ βⱼ(h) (Aⱼ(t) − L(t)),    βⱼ ≥ 0,  Σⱼ βⱼ ≤ 1.

A forecast is thus a weighted mean of past variances: positive, and never outside their range.
"""

import numpy as np
from numpy.typing import NDArray

from gpricing.batch import REALIZED_WINDOWS
from gpricing.signals.realized import PRIOR_VARIANCE, trailing_means

Floats = NDArray[np.float64]

WINDOW = 1000
# L counts this many imagined days at the prior volatility beside the real ones.
LEVEL_PRIOR_DAYS = 10
# β is pulled towards these weights, each of which halves over twice its window.
PRIOR_WEIGHTS = (0.15, 0.3, 0.25, 0.15)
RIDGE = 50.0


def har_forecast(variance: Floats, known: NDArray[np.intp], horizon: int) -> Floats:
    """Forecast the variance of each of the next ``horizon`` days, shaped (day, horizon).

    Row i uses ``variance[:known[i]]`` and nothing else. Running sums of the normal equations
    make a refit cost one 4 × 4 solve, and make it the same whatever else is asked for.

    >>> calm = har_forecast(np.full(300, PRIOR_VARIANCE), np.array([0, 300]), horizon=5)
    >>> bool(np.allclose(calm, PRIOR_VARIANCE))
    True
    """
    variance = variance[: known.max(initial=0)]
    total = _running_sum(variance)
    origin = np.arange(len(total))
    count = np.minimum(origin, WINDOW)
    level = (total - total[origin - count] + LEVEL_PRIOR_DAYS * PRIOR_VARIANCE) / (
        count + LEVEL_PRIOR_DAYS
    )
    means = trailing_means(variance)
    gaps = means - level[:, None]
    # Errors grow with the variance. Unweighted, a few crash days would decide the fit.
    scale = (means[:, REALIZED_WINDOWS.index(22)] + level) / 2
    x = gaps / scale[:, None]
    gram = _running_sum(x[:, :, None] * x[:, None, :])

    forecast = np.empty((len(known), horizon))
    for ahead in range(1, horizon + 1):
        # Far horizons are fitted to the mean of their neighbours, which keeps the path smooth.
        first, last = ahead - ahead // 4, ahead + ahead // 4
        done = origin[: max(len(total) - last, 0)]
        target = (total[done + last] - total[done + first - 1]) / (last - first + 1)
        moment = _running_sum(x[done] * ((target - level[done]) / scale[done])[:, None])
        stop = np.maximum(known - last + 1, 0)
        start = np.maximum(stop - WINDOW, 0)
        weights = _convex_weights(
            gram[stop] - gram[start] + RIDGE * np.eye(len(REALIZED_WINDOWS)),
            moment[stop] - moment[start] + RIDGE * prior_weights(ahead),
        )
        forecast[:, ahead - 1] = level[known] + (weights * gaps[known]).sum(axis=1)
    return forecast


def prior_weights(ahead: int) -> Floats:
    """The β that a horizon has before any of its targets has been seen."""
    return np.array(PRIOR_WEIGHTS) * 0.5 ** ((ahead - 1) / (2 * np.array(REALIZED_WINDOWS)))


def _running_sum(values: Floats) -> Floats:
    """Row n is the sum of the first n rows."""
    return np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])


def _convex_weights(gram: Floats, moment: Floats) -> Floats:
    """Solve, drop regressors with a negative weight, and solve again until none is left."""
    weights = np.zeros_like(moment)
    kept = np.ones(moment.shape, dtype=bool)
    rows = np.arange(len(moment))
    while len(rows):
        pairs = kept[rows, :, None] & kept[rows, None, :]
        system = np.where(pairs, gram[rows], np.eye(moment.shape[1]))
        weights[rows] = np.linalg.solve(system, (moment[rows] * kept[rows])[..., None])[..., 0]
        negative = weights < 0
        kept &= ~negative
        rows = np.flatnonzero(negative.any(axis=1))
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)
