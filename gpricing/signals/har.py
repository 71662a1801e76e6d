"""The heterogeneous autoregression (HAR) in logs, refitted on every day for each horizon.

With A₁, A₅, A₂₂, A₆₆ the trailing means of realized variance and L its long-run level,

    E RV(t + h) = c(h) L Πⱼ (Aⱼ(t) / L) ^ βⱼ(h).

β is a ridge regression in logs. c is the mean ratio of outcome to fit (Duan's smearing), which
turns a forecast of the logarithm into one of the variance, whatever the estimator's noise.
With a long history L cancels. With a short one, it is what the forecast returns to.
"""

import numpy as np
from numpy.typing import NDArray

from gpricing.signals.realized import PRIOR_VARIANCE, trailing_means
from gpricing.units import REALIZED_WINDOWS

Floats = NDArray[np.float64]

# Horizons in between are interpolated, and the last holds beyond. That keeps the path smooth.
KNOTS = np.array([1, 2, 3, 5, 10, 22, 44, 66, 132, 252])
WINDOW = 1000
# L and c count this many imagined days at their priors beside the real ones.
PRIOR_DAYS = 10
# β is pulled towards these weights, each of which halves over twice its window.
PRIOR_WEIGHTS = np.array([0.15, 0.3, 0.25, 0.15]) * 0.5 ** (
    (KNOTS[:, None] - 1) / (2 * np.array(REALIZED_WINDOWS))
)
RIDGE = 50.0
# A close that barely moved says little, but its logarithm would say a lot.
MIN_SHARE = 0.05


def har_forecast(variance: Floats, known: NDArray[np.intp], horizon: int) -> Floats:
    """Forecast the variance of each of the next ``horizon`` days, shaped (day, horizon).

    Row i uses ``variance[:known[i]]`` alone, and is the same whatever else is asked for.

    >>> calm = har_forecast(np.full(300, PRIOR_VARIANCE), np.array([0, 300]), horizon=5)
    >>> bool(np.allclose(calm, PRIOR_VARIANCE))
    True
    """
    means = trailing_means(variance)
    log_means = np.log(np.maximum(means, MIN_SHARE * means[:, -1:]))
    # Row n, knot h: the place of the day that comes h days after the first n.
    future = np.arange(len(means))[:, None] + KNOTS - 1
    outcomes = np.pad(variance, (0, KNOTS[-1]), constant_values=1.0)[future]
    log_outcomes = np.pad(log_means[1:, 0], (0, KNOTS[-1]))[future]
    forecast = np.empty((len(known), horizon))
    for row, today in enumerate(known):
        history = variance[max(today - WINDOW, 0) : today]
        # Row 0 holds the prior, which is no observation.
        past = slice(max(today - WINDOW, 1), today)
        seen = future[past] < today
        level = (history.sum() + PRIOR_DAYS * PRIOR_VARIANCE) / (len(history) + PRIOR_DAYS)
        gaps = log_means[past] - np.log(level)
        weights = _slopes(gaps, log_outcomes[past] - np.log(level), seen)
        ratios = seen * outcomes[past] / (level * np.exp(gaps @ weights.T))
        # Far outcomes overlap, so it takes more of them to outweigh the prior.
        imagined = PRIOR_DAYS + KNOTS
        smearing = (ratios.sum(axis=0) + imagined) / (seen.sum(axis=0) + imagined)
        at_knots = np.log(smearing * level) + weights @ (log_means[today] - np.log(level))
        # In a short history one crash can dominate c, and would then be counted twice.
        ceiling = np.log(history.max(initial=level))
        forecast[row] = np.exp(spread_knots(np.minimum(at_knots, ceiling), horizon))
    return forecast


def spread_knots(values: Floats, horizon: int) -> Floats:
    """From the ``KNOTS`` to days 1 to ``horizon``, linearly in the logarithm of the horizon."""
    return np.interp(np.log(np.arange(1, horizon + 1)), np.log(KNOTS), values)


def _slopes(gaps: Floats, targets: Floats, seen: NDArray[np.bool_]) -> Floats:
    """β for each knot, from the rows whose outcome has been seen. The intercept is left free."""
    x = np.column_stack([gaps, np.ones(len(gaps))])
    penalty = np.diag([RIDGE] * len(REALIZED_WINDOWS) + [1e-9])
    gram = np.stack([x[:n].T @ x[:n] for n in seen.sum(axis=0)]) + penalty
    moment = (seen * targets).T @ x
    moment[:, :-1] += RIDGE * PRIOR_WEIGHTS
    return np.linalg.solve(gram, moment[..., None])[:, :-1, 0]
