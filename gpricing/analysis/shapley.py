"""The two-player Shapley decomposition of the fall in MAE, with intervals over whole days."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpricing.analysis.significance import mean_interval, percentiles, resampled_means


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Shapley:
    """Falls in MAE, in price units.

    Attributes:
        lead: Sentiment's value less volatility's.
        by_seed: Each seed's ``volatility``, ``sentiment`` and ``total``.
    """

    volatility: Estimate
    sentiment: Estimate
    total: Estimate
    lead: Estimate
    by_seed: pd.DataFrame

    @property
    def sentiment_share(self) -> float | None:
        """phi over the total, or ``None`` unless the total gain is clear of noise."""
        return self.sentiment.value / self.total.value if self.total.low > 0 else None


def shapley_values(errors: pd.DataFrame) -> pd.DataFrame:
    """Each source's fall in error, averaged over the two orders of adding the sources.

    >>> errors = {"mae_none": [10], "mae_volatility": [6], "mae_sentiment": [9], "mae_full": [3]}
    >>> shapley_values(pd.DataFrame(errors)).iloc[0].to_dict()
    {'volatility': 5.0, 'sentiment': 2.0, 'total': 7.0, 'lead': -3.0}
    """
    none, full = errors["mae_none"], errors["mae_full"]
    with_volatility, with_sentiment = errors["mae_volatility"], errors["mae_sentiment"]
    volatility = ((none - with_volatility) + (with_sentiment - full)) / 2
    sentiment = ((none - with_sentiment) + (with_volatility - full)) / 2
    return pd.DataFrame(
        {
            "volatility": volatility,
            "sentiment": sentiment,
            "total": none - full,
            "lead": sentiment - volatility,
        }
    )


def decompose(seeds: Sequence[pd.DataFrame], block: int = 1) -> Shapley:
    """The mean over seeds, each given as some rows of ``explain_run``."""
    rows = pd.concat(seeds, keys=range(len(seeds)), names=["seed", "row"])
    values, counts = shapley_values(rows), rows["n"]
    sizes = counts.groupby("seed").sum()
    # Back to one number a quote, weighted so that every seed counts the same.
    weight = sizes.mean() / counts.groupby("seed").transform("sum") / counts
    dates = pd.Series(np.repeat(rows["date"].to_numpy(), counts))
    estimates = {
        str(name): Estimate(*mean_interval(np.repeat(column * weight, counts), dates, block))
        for name, column in values.items()
    }
    return Shapley(**estimates, by_seed=values.groupby("seed").sum().div(sizes, axis=0))


def imbalances(seeds: Sequence[pd.DataFrame], block: int = 1) -> tuple[float, float, Estimate]:
    """How unequal the two sources' values are on calls, on puts, and the first less the second.

    The imbalance is |s - v| / (|s| + |v|): 0 for equal values, and 1 for one source alone.
    """
    rows = pd.concat(seeds, ignore_index=True)
    values = shapley_values(rows)[["sentiment", "volatility"]]
    sides = [values.where(rows["type"] == side, 0.0) for side in ("call", "put")]
    means, copies = resampled_means(np.hstack(sides), rows["date"], block)
    sums = np.vstack([means, copies])
    s, v = sums[:, ::2], sums[:, 1::2]
    calls, puts = (abs(s - v) / np.maximum(abs(s) + abs(v), np.finfo(float).tiny)).T
    gap = calls - puts
    return calls[0], puts[0], Estimate(gap[0], *percentiles(gap[1:]))
