"""From a config to batches: the markets, their features, and the splits by day and moneyness."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from datamodules.dataset import build_dataset, join_datasets, open_market
from datamodules.quotes import Phase, QuoteDataModule, Restartable
from datamodules.splits import has_test
from gpricing.batch import Batch
from gpricing.errors import ConfigError, DataError
from gpricing.market.buckets import SIDES
from gpricing.market.tables import Market

# Several markets train at this typical spot, so that their errors are in basis points of it.
COMMON_SPOT = 10_000


class PricingDataModule(QuoteDataModule):
    """Splits the days by ``seed`` and ``split``, and serves the quotes of ``buckets``.

    Its own batches follow ``schedule.pretrain``. :meth:`branch` gives those of another stage.

    Args:
        config: What :func:`lightning_modules.load_config` returns.
        say: Takes each message about the cache.

    Attributes:
        markets: By the name of their folder.
        dataset: Every quote of the run's days, whatever its bucket, with its ``split``.
        hashes: Of each input.
    """

    def __init__(self, config: Mapping[str, Any], say: Callable[[str], object] = print) -> None:
        data, self.buckets = config["data"], config["buckets"]
        self.has_test, self.several = has_test(config["split"]), bool(data["dirs"])
        self._relative = config["model"].get("inputs") == "relative"
        self.markets: dict[str, Market] = {}
        self.hashes: dict[str, str] = {}
        parts = {}
        for name, folder in _named(data["dirs"] or [data["dir"]]).items():
            own = {**config, "data": {**data, "dir": folder}}
            market = self.markets[name] = open_market(own["data"])
            parts[name] = build_dataset(market, own, say)
            prefix = f"{name}/" if self.several else ""
            self.hashes |= {f"{prefix}{key}": value for key, value in market.hashes.items()}
        self.dates = {name: part.dates for name, part in parts.items()}
        self.dataset = join_datasets(parts) if self.several else next(iter(parts.values()))
        self._units = {name: _unit(part.quotes) for name, part in parts.items()}
        phase = Phase(**config["schedule"]["pretrain"])
        whole = self.branch(phase, config["seed"], "pretrain", self.buckets)
        super().__init__(whole.train, whole.val, phase, whole.seed, whole.stage)
        self.pools = whole.pools
        if self.has_test:
            self.quotes("test", self.buckets)

    @property
    def has_sentiment(self) -> bool:
        """Whether every market has it. A gate stays shut otherwise."""
        return all(market.sentiment is not None for market in self.markets.values())

    def by_market(self, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
        return {
            name: rows[rows["source"] == name] if self.several else rows for name in self.markets
        }

    def quotes(
        self, split: str, buckets: Sequence[str], sides: Sequence[str] = SIDES
    ) -> pd.DataFrame:
        """The rows of ``dataset`` for one split, some buckets and some sides; never none."""
        quotes = self.dataset.quotes
        mine = quotes["bucket"].isin(buckets) & quotes["type"].isin(sides)
        if not (mine := mine & (quotes["split"] == split)).any():
            kind = f"{'/'.join(buckets).upper()} {' or '.join(sides)}"
            raise DataError(
                f"Empty bucket: there is no {kind} quote on the {split} days. Widen data.start "
                "and data.end, or choose other buckets, as in +experiment=atm or buckets=[atm,otm]."
            )
        return quotes[mine]

    def branch(
        self,
        phase: Phase,
        seed: int,
        stage: str,
        buckets: Sequence[str],
        sides: Sequence[str] = SIDES,
    ) -> QuoteDataModule:
        """The batches of a stage that trains on these quotes. Each market is drawn as often."""
        train, val = (self.quotes(split, buckets, sides) for split in ("train", "val"))
        groups = pd.factorize(train["source"])[0] if self.several else None
        weights = self._recency(train, phase.half_life) if phase.half_life else None
        batches = self._ratios(train) if self._relative else self._batch(train), self._batch(val)
        return QuoteDataModule(*batches, phase, seed, stage, 0, groups, weights)

    def units(self, rows: pd.DataFrame) -> np.ndarray:
        """The factor that brings each row's prices to the scale on which they train."""
        return rows["source"].map(self._units).to_numpy() if self.several else np.ones(len(rows))

    def test_dataloader(self) -> Iterable[Batch]:
        test = self._batch(self.quotes("test", self.buckets)).to(self.train.spot.device)
        return Restartable(lambda: self._chunks(test))

    def _recency(self, train: pd.DataFrame, half_life: float) -> np.ndarray:
        """1 on each market's last training day, and half as much for each half-life before."""
        dates = train.groupby("source")["date"] if self.several else train["date"]
        age = dates.rank(method="dense", ascending=False).to_numpy() - 1
        return 0.5 ** (age / half_life)

    def _ratios(self, rows: pd.DataFrame) -> Batch:
        """Each quote at the common spot, for a model that sees no price level.

        Training amplifies rounding. Dividing before the cast to float32 gives it the same bits,
        whatever unit the market's prices are in.
        """
        batch = self.dataset.batch(rows)
        spot, strike, price = (
            torch.tensor((rows[name] / rows["spot"] * COMMON_SPOT).to_numpy()).to(batch.spot.dtype)
            for name in ("spot", "strike", "price")
        )
        return replace(batch, spot=spot, strike=strike, price=price)

    def _batch(self, rows: pd.DataFrame) -> Batch:
        batch = self.dataset.batch(rows)
        if not self.several:
            return batch
        unit = torch.tensor(self.units(rows), dtype=batch.spot.dtype)
        spot, strike, price = (unit * x for x in (batch.spot, batch.strike, batch.price))
        return replace(batch, spot=spot, strike=strike, price=price)


def _named(folders: Sequence[str | None]) -> dict[str, str | None]:
    """Each folder under its name, with as many of its parents as it takes to tell them apart."""
    if len(set(folders)) < len(folders):
        raise ConfigError("data.dirs names a folder twice")
    paths = [Path(folder or "the simulated market").parts for folder in folders]
    depth = 1
    while len({parts[-depth:] for parts in paths}) < len(paths):
        depth += 1
    return {"-".join(parts[-depth:]): folder for parts, folder in zip(paths, folders, strict=True)}


def _unit(quotes: pd.DataFrame) -> float:
    """From training days, or the first day of a market that has none."""
    spots = quotes.loc[quotes["split"] == "train", "spot"]
    return COMMON_SPOT / float(spots.median() if len(spots) else quotes["spot"].iloc[0])
