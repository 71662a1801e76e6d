"""Scores of variance forecasts against realized variance, with Diebold-Mariano tests."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

Floats = NDArray[np.float64]

HORIZONS = (1, 5, 22, 66)
TARGETS = ("mean", "day")
RIVALS = ("har", "last_value", "timexer")
SCORE_COLUMNS = ("target", "horizon", "loss", "forecast", "days", "value")


def qlike(realized: Floats, forecast: Floats) -> Floats:
    """y/f − ln(y/f) − 1. It ranks forecasts rightly even though y is measured with noise.

    >>> qlike(np.array([1.0, 2.0]), np.array([1.0, 1.0])).round(3).tolist()
    [0.0, 0.307]
    """
    return realized / forecast - np.log(realized / forecast) - 1


def log_error(realized: Floats, forecast: Floats) -> Floats:
    """ln²(y/f)."""
    return np.log(realized / forecast) ** 2


LOSSES = {"qlike": qlike, "log_error": log_error}


def diebold_mariano(difference: Floats, horizon: int) -> tuple[float, float]:
    """The statistic and two-sided p-value for a zero mean of daily loss differences.

    Forecasts made within ``horizon`` days share outcomes, so the variance is Newey and West's
    over twice that overlap. Such a variance is itself noisy, which Student's t allows for with
    the Bartlett kernel's equivalent degrees of freedom. Both are NaN if days are too few.
    """
    n = len(difference)
    lags = max(2 * (horizon - 1), int(np.ceil(np.cbrt(n))))
    if n < 3 * (lags + 1) or np.ptp(difference) == 0:
        return np.nan, np.nan
    centred = difference - difference.mean()
    covariances = np.correlate(centred, centred, "full")[n - 1 : n + lags] / n
    variance = 2 * (1 - np.arange(lags + 1) / (lags + 1)) @ covariances - covariances[0]
    # Removing the sample mean shrinks that estimate by this factor, on average.
    share = (lags + 1) / n
    variance /= 1 - share + share**2 / 3
    statistic = difference.mean() / np.sqrt(variance / n)
    return float(statistic), float(2 * stats.t.sf(abs(statistic), df=1.5 / share))


def score_forecasts(forecasts: Mapping[str, Floats], outcomes: Floats) -> pd.DataFrame:
    """One row for each target, horizon, loss and forecast. All arrays are (day, horizon).

    The ``mean`` target is the average variance over the next h days, and ``day`` is that of the
    h-th alone. Outcomes not yet known are NaN. Against each of the ``RIVALS``, a row has the
    ratio of mean losses, the test's statistic (negative is better) and its p-value.
    """
    rows = []
    for target, horizon, (loss, measure) in product(TARGETS, HORIZONS, LOSSES.items()):
        span = slice(0 if target == "mean" else horizon - 1, horizon)
        realized = outcomes[:, span].mean(axis=1)
        known = ~np.isnan(realized)
        if not known.any():
            continue
        losses = {
            name: measure(realized[known], forecast[known, span].mean(axis=1))
            for name, forecast in forecasts.items()
        }
        for name, ours in losses.items():
            values = (target, horizon, loss, name, len(ours), ours.mean())
            row = dict(zip(SCORE_COLUMNS, values, strict=True))
            for rival in RIVALS:
                theirs = losses[rival]
                row[f"ratio_{rival}"] = ours.mean() / theirs.mean() if theirs.any() else np.nan
                row[f"dm_{rival}"], row[f"p_{rival}"] = diebold_mariano(ours - theirs, horizon)
            rows.append(row)
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=list(SCORE_COLUMNS))
