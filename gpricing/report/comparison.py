"""Settings and baselines side by side, on test rows that all of them share."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from gpricing.analysis.errors import METRICS, errors
from gpricing.analysis.shapley import Estimate
from gpricing.analysis.significance import block_length, mean_interval
from gpricing.market.buckets import BUCKETS, SIDES
from gpricing.pages.drawing import GREY, INK, ORANGE
from gpricing.report.settings import Seed, Setting

BSM, SMILE = "Black-Scholes", "Yesterday's smile"
BASELINES = {BSM: "bsm", "Black-Scholes at forecast": "bs_forecast", SMILE: "smile"}
BASELINE_COLORS = dict(zip(BASELINES, (GREY, ORANGE, INK), strict=True))
CELLS = tuple(f"{bucket}_{side}" for bucket in BUCKETS for side in SIDES)

Loss = Callable[[pd.Series, pd.Series], pd.Series]


def absolute_error(price: pd.Series, market: pd.Series) -> pd.Series:
    return (price - market).abs()


def beyond(percent: float) -> Loss:
    """100 for a quote that is off by more than ``percent``, so that means are percentages."""
    return lambda price, market: 100.0 * ((price - market).abs() > market * percent / 100)


def cell_title(cell: str) -> str:
    """
    >>> cell_title("otm_put"), cell_title("all")
    ('OTM put', 'All')
    """
    bucket, _, side = cell.partition("_")
    return "All" if cell == "all" else f"{bucket.upper()} {side}".strip()


def in_cell(rows: pd.DataFrame, cell: str) -> pd.DataFrame:
    """The rows of ``all``, of a bucket, or of a bucket and side."""
    bucket, _, side = cell.partition("_")
    rows = rows if cell == "all" else rows[rows["bucket"] == bucket]
    return rows[rows["type"] == side] if side else rows


def day_block(setting: Setting, dates: Iterable[pd.Series]) -> int:
    """How many days are resampled together: neighbouring test days are not independent."""
    return block_length(pd.concat(dates).nunique()) if setting.chronological else 1


class Comparison:
    """The splits and buckets that every one of some settings was tested on.

    Attributes:
        seeds: Each setting's seeds on those splits.
        rows: The splits' test rows, stacked and numbered under ``draw``.
        prices: For each setting's label and each baseline, a series on ``rows`` for every seed.
        unpriced: How many rows were left out, for all alike, since a baseline has no price there.
    """

    def __init__(self, settings: Sequence[Setting]) -> None:
        self.settings = list(settings)
        self.buckets = [b for b in BUCKETS if all(b in s.buckets for s in settings)]
        keys = [[seed.key(self.buckets) for seed in s.seeds] for s in settings]
        shared = [key for key in keys[0] if any(key) and all(key in other for other in keys)]
        self._splits = list(dict.fromkeys(shared))
        self.seeds = {s: [x for x in s.seeds if x.key(self.buckets) in shared] for s in settings}

    def __bool__(self) -> bool:
        return bool(self._splits)

    @cached_property
    def _stacked(self) -> pd.DataFrame:
        seeds = {seed.key(self.buckets): seed for seed in self.seeds[self.settings[0]]}
        parts = (self._rows_of(seeds[key]).assign(draw=i) for i, key in enumerate(self._splits))
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def baselines(self) -> dict[str, str]:
        return {k: v for k, v in BASELINES.items() if self._stacked[v].notna().any()}

    @cached_property
    def rows(self) -> pd.DataFrame:
        return self._stacked.dropna(subset=list(self.baselines.values()))

    @property
    def unpriced(self) -> int:
        return len(self._stacked) - len(self.rows)

    @cached_property
    def cells(self) -> dict[str, pd.Index]:
        """The row labels of ``all``, and of each bucket and side that has rows."""
        cells = {cell: in_cell(self.rows, cell).index for cell in ("all", *CELLS)}
        return {cell: index for cell, index in cells.items() if len(index)}

    @cached_property
    def prices(self) -> dict[str, list[pd.Series]]:
        prices = {s.label: [self._prices_of(seed) for seed in self.seeds[s]] for s in self.settings}
        for label, column in self.baselines.items():
            prices[label] = [part for _, part in self.rows[column].groupby(self.rows["draw"])]
        return prices

    @cached_property
    def scores(self) -> dict[str, dict[str, pd.DataFrame]]:
        """By label and cell: ``METRICS``, with a row for each seed."""
        return {
            label: {cell: self.score(label, index) for cell, index in self.cells.items()}
            for label in self.prices
        }

    def score(self, label: str, index: pd.Index) -> pd.DataFrame:
        scores = [errors(price, market) for price, market in self.pairs(label, index)]
        return pd.DataFrame(scores)[list(METRICS)]

    def pairs(self, label: str, index: pd.Index) -> list[tuple[pd.Series, pd.Series]]:
        """Each seed's prices on some rows, and the market's."""
        prices = (price[price.index.isin(index)] for price in self.prices[label])
        return [(price, self.rows["market"].loc[price.index]) for price in prices if len(price)]

    def loss(self, label: str, index: pd.Index, loss: Loss = absolute_error) -> pd.Series:
        """A loss for each row, averaged over the seeds that were tested on it."""
        losses = pd.concat([loss(price, market) for price, market in self.pairs(label, index)])
        return losses.groupby(level=0).mean()

    def excess(
        self, label: str, rival: str, index: pd.Index | None = None, loss: Loss = absolute_error
    ) -> Estimate:
        """Mean loss above the rival's, as a mean over splits. Whole days are resampled."""
        index = self.rows.index if index is None else index
        gap = self.loss(label, index, loss) - self.loss(rival, index, loss)
        draw, dates = self.rows["draw"].loc[gap.index], self.rows["date"].loc[gap.index]
        sizes = draw.value_counts()
        weighted = gap * sizes.mean() / draw.map(sizes)
        block = day_block(self.settings[0], [dates])
        return Estimate(*mean_interval(weighted.to_numpy(), dates, block))

    def _rows_of(self, seed: Seed) -> pd.DataFrame:
        return seed.rows[seed.rows["bucket"].isin(self.buckets)]

    def _prices_of(self, seed: Seed) -> pd.Series:
        draw = self._splits.index(seed.key(self.buckets))
        labels = np.flatnonzero(self._stacked["draw"] == draw)
        prices = pd.Series(self._rows_of(seed)["model"].to_numpy(), labels)
        return prices[prices.index.isin(self.rows.index)]
