"""Confidence intervals that resample whole days.

Errors on one day move together, so a day is the unit of evidence and a quote is not. ``rows``
are rows of predictions, from any number of runs: a day that several seeds tested is drawn with
all its rows at once, so more seeds on the same days do not narrow an interval.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from gpricing.errors import DataError
from gpricing.runs import Run

METRICS = ("mae", "rmse", "mape")
N_RESAMPLES = 4000
CONTRACT = ["date", "expiry", "strike", "type"]

Array = NDArray[np.float64]


def block_length(n_days: int) -> int:
    """Days to draw together from a chronological series: twice the cube root of its length.

    >>> block_length(242)
    12
    """
    return max(1, min(round(2 * n_days ** (1 / 3)), n_days // 5))


def resampled_means(values: ArrayLike, dates: ArrayLike, block: int = 1) -> tuple[Array, Array]:
    """The mean of each column of ``values``, and its ``N_RESAMPLES`` bootstrap copies.

    Blocks are ``block`` consecutive dates, wrapping round at the end. The draws have a fixed
    seed. With fewer than two blocks there is nothing to resample, and the copies are NaN.
    """
    days = pd.DataFrame(np.asarray(values, dtype=float)).groupby(np.asarray(dates))
    sums, sizes = days.sum().to_numpy(), days.size().to_numpy()
    n_days = len(sizes)
    mean = sums.sum(0) / sizes.sum() if n_days else np.full(sums.shape[1], np.nan)
    if n_days < 2 * block:
        return mean, np.full((N_RESAMPLES, len(mean)), np.nan)
    starts = np.random.default_rng(0).integers(n_days, size=(N_RESAMPLES, -(-n_days // block), 1))
    drawn = (starts + np.arange(block)).reshape(N_RESAMPLES, -1)[:, :n_days] % n_days
    cells = drawn + n_days * np.arange(N_RESAMPLES)[:, None]
    counts = np.bincount(cells.ravel(), minlength=cells.size).reshape(cells.shape).astype(float)
    return mean, counts @ sums / (counts @ sizes)[:, None]


def percentiles(copies: Array, level: float = 0.95) -> Array:
    """The low and high ends of the central ``level`` of some bootstrap copies."""
    return np.quantile(copies, [(1 - level) / 2, (1 + level) / 2], axis=0)


def mean_interval(
    values: ArrayLike, dates: ArrayLike, block: int = 1, level: float = 0.95
) -> tuple[float, float, float]:
    """The mean of one number a quote, with the low and high ends of its interval."""
    numbers = np.asarray(values, dtype=float)
    known = ~np.isnan(numbers)
    mean, copies = resampled_means(numbers[known], np.asarray(dates)[known], block)
    low, high = percentiles(copies[:, 0], level)
    return float(mean[0]), float(low), float(high)


def error_intervals(
    rows: pd.DataFrame, predictors: Sequence[str], block: int = 1, level: float = 0.95
) -> pd.DataFrame:
    """``predictor, metric, estimate, low, high, days, quotes``, on the rows that all price.

    A predictor that prices no row is left out. MAPE is in percent.
    """
    names = [name for name in predictors if rows[name].notna().any()]
    rows = rows.dropna(subset=names)
    records = []
    for name in names:
        estimate, copies = _metrics(rows, name, block)
        for metric, *figures in zip(METRICS, estimate, *percentiles(copies, level), strict=True):
            records.append((name, metric, *figures, rows["date"].nunique(), len(rows)))
    columns = ["predictor", "metric", "estimate", "low", "high", "days", "quotes"]
    return pd.DataFrame(records, columns=columns)


def paired_differences(
    rows: pd.DataFrame, predictor: str, rivals: Sequence[str], block: int = 1, level: float = 0.95
) -> pd.DataFrame:
    """``predictor``'s errors less each rival's, on the rows that both price and the same draws.

    A ``difference`` below 0 favours ``predictor``. ``p_value`` is two-sided: twice the share of
    draws on the far side of 0.
    """
    records = []
    for rival in rivals:
        shared = rows.dropna(subset=[predictor, rival])
        if shared.empty:
            continue
        ours, our_copies = _metrics(shared, predictor, block)
        theirs, their_copies = _metrics(shared, rival, block)
        gaps = our_copies - their_copies
        low, high = percentiles(gaps, level)
        far_side = np.minimum((gaps <= 0).sum(0), (gaps >= 0).sum(0))
        p_value = np.minimum(2 * (far_side + 1) / (N_RESAMPLES + 1), 1.0)
        p_value[np.isnan(low)] = np.nan
        for row in zip(METRICS, ours, theirs, ours - theirs, low, high, p_value, strict=True):
            records.append((predictor, rival, *row, shared["date"].nunique(), len(shared)))
    columns = ["predictor", "rival", "metric", "estimate", "rival_estimate", "difference"]
    return pd.DataFrame(records, columns=[*columns, "low", "high", "p_value", "days", "quotes"])


def join_predictions(groups: Mapping[str, Sequence[Run]], split: str = "test") -> pd.DataFrame:
    """The rows of ``split`` that every group predicts with the same seed, one column a group.

    A group is the runs of one setting: its seeds, its walk-forward windows, or both. The
    baselines and the other columns come from the first group.
    """
    key = ["seed", *CONTRACT]
    joined = pd.DataFrame()
    for index, (name, runs) in enumerate(groups.items()):
        parts = [run.predictions.assign(seed=run.config["seed"]) for run in runs]
        rows = pd.concat([part[part["split"] == split] for part in parts])
        if rows.duplicated(key).any():
            raise DataError(f"{name}: two of its runs predict the same quotes with the same seed")
        rows = rows.rename(columns={"model": name})
        if index == 0:
            joined = rows.reset_index(drop=True)
            continue
        joined = joined.merge(rows[[*key, "market", name]], on=key, suffixes=("", "_theirs"))
        if joined.empty:
            raise DataError(f"{name}: no {split} quote and seed in common with the other runs")
        if not np.allclose(joined["market"], joined.pop("market_theirs")):
            raise DataError(f"{name}: its market prices are not those of the other runs")
    return joined


def _metrics(rows: pd.DataFrame, predictor: str, block: int) -> tuple[Array, Array]:
    """``METRICS`` and their copies. The same rows always meet the same draws."""
    error = (rows[predictor] - rows["market"]).abs()
    terms = np.column_stack([error, error**2, 100 * error / rows["market"]])
    mean, copies = resampled_means(terms, rows["date"], block)
    power = np.array([1, 0.5, 1])
    return mean**power, copies**power
