"""The volatility forecaster's samples, for one refit of the walk forward."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import torch
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pytorch_lightning import LightningDataModule
from torch.utils.data import DataLoader, TensorDataset

from gpricing.market.tables import Market
from gpricing.signals.realized import realized_variance
from gpricing.signals.sentiment import sentiment_features
from gpricing.timexer.charts import draw_charts
from gpricing.timexer.model import HORIZON, SENTIMENT_DAYS

Floats = NDArray[np.float64]

# With fewer days of posts than this, a refit cannot tell their scale, and ignores them.
MIN_SENTIMENT_DAYS = 60
MOST_DEVIATIONS = 4


@dataclass(frozen=True)
class DailySeries:
    """Row t holds what became known on ``dates[t]``."""

    dates: pd.DatetimeIndex
    variance: Floats
    sentiment: Floats
    charts: NDArray[np.bool_]

    @classmethod
    def of(cls, market: Market, end: str | None) -> Self:
        variance = realized_variance(market).loc[:end]
        dates = pd.DatetimeIndex(variance.index)
        # Bars can reach further back than the daily prices. Those days have a blank chart.
        rows = market.underlying.index.get_indexer(dates)
        charts = draw_charts(market.underlying)[rows] & (rows >= 0)[:, None, None]
        return cls(dates, variance.to_numpy(), sentiment_features(market, dates), charts)


def outcomes_after(variance: Floats) -> Floats:
    """Row t holds the ``HORIZON`` values after t, and NaN beyond the end of ``variance``."""
    return sliding_window_view(np.pad(variance[1:], (0, HORIZON), constant_values=np.nan), HORIZON)


def windows(values: Floats, length: int) -> torch.Tensor:
    """Row t gains a last axis of the ``length`` rows that end with t, zeros before the first."""
    padded = np.concatenate([np.zeros((length - 1, *values.shape[1:])), values])
    return torch.from_numpy(padded).float().unfold(0, length, 1)


def scale_sentiment(features: Floats, n_training: int) -> Floats:
    """Standardise by the training days that have posts. Days before the first post stay 0."""
    begun = np.maximum.accumulate(features.any(axis=1))
    training = features[:n_training][begun[:n_training]]
    if len(training) < MIN_SENTIMENT_DAYS:
        return np.zeros_like(features)
    spread = training.std(axis=0)
    # A feature that never moved in training has untrained weights, so it stays silent.
    scaled = (features - training.mean(axis=0)) / np.where(spread > 1e-6, spread, np.inf)
    return scaled.clip(-MOST_DEVIATIONS, MOST_DEVIATIONS) * begun[:, None]


class VolatilityDataModule(LightningDataModule):
    """Train at the close of ``days.start``, then forecast on each of ``days``.

    Targets are cut from a series that ends on that close. A recent sample thus teaches the near
    horizons, whose outcomes are in, and has NaN for the far ones.
    """

    def __init__(
        self, series: DailySeries, days: range, lookback: int, steps: int, batch_size: int
    ) -> None:
        super().__init__()
        known = days.start + 1
        inputs = (
            windows(np.log(series.variance), lookback),
            windows(scale_sentiment(series.sentiment, known), SENTIMENT_DAYS),
            torch.from_numpy(series.charts),
        )
        targets = torch.from_numpy(np.log(outcomes_after(series.variance[:known]))).float()
        rows = slice(lookback - 1, days.start)
        self.training = TensorDataset(*(tensor[rows] for tensor in (*inputs, targets)))
        self.forecasting = TensorDataset(*(tensor[days.start : days.stop] for tensor in inputs))
        self.steps, self.batch_size = steps, batch_size

    @property
    def offset(self) -> float:
        """How far the log of a history's mean usually lies above the mean of its logs."""
        history = self.training.tensors[0]
        return float((history.exp().mean(dim=1).log() - history.mean(dim=1)).mean())

    def train_dataloader(self) -> DataLoader:
        batches = torch.randint(len(self.training), (self.steps, self.batch_size))
        return DataLoader(self.training, sampler=list(batches), batch_size=None)

    def predict_dataloader(self) -> DataLoader:
        return DataLoader(self.forecasting, batch_size=self.batch_size)
