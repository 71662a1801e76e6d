"""Batches of quotes for one stage of training."""

import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from pytorch_lightning import LightningDataModule

from gpricing.batch import Batch

VALIDATION_CHUNK = 2048
# How often the heaviest quotes come up in one weighted pass.
MOST_COPIES = 8


@dataclass(frozen=True)
class Phase:
    """The ``schedule.pretrain`` or ``schedule.finetune`` block of the config."""

    steps: int
    batch_size: int
    balanced: bool
    lr: float
    min_lr: float
    warmup: int
    decay: str
    clip: float | None
    weight_decay: float
    val_every: int
    backbone_lr_scale: float = 1.0
    generator_lr_scale: float = 1.0
    half_life: float | None = None

    def learning_rate(self, step: int) -> float:
        """A linear warm-up, then a cosine, or three equal stretches each a tenth of the last."""
        if step < self.warmup:
            return self.lr * (step + 1) / self.warmup
        progress = (step - self.warmup) / max(self.steps - self.warmup, 1)
        if self.decay == "steps":
            return self.lr / 10 ** int(3 * progress)
        return self.min_lr + (self.lr - self.min_lr) * (1 + math.cos(math.pi * progress)) / 2


def derive_seed(seed: int, stage: str, *counters: int) -> int:
    """All randomness comes from here, so a resumed run needs no stored random state."""
    sequence = np.random.SeedSequence([seed, zlib.crc32(stage.encode()), *counters])
    return int(sequence.generate_state(1, np.uint64)[0] >> 1)


def _repeated(rows: NDArray[np.intp], weights: NDArray[np.float64]) -> NDArray[np.intp]:
    """Each row in proportion to its weight. Fractions carry over, so light rows are thinned."""
    totals = np.floor(np.cumsum(MOST_COPIES * weights / weights.max())).astype(int)
    return np.repeat(rows, np.diff(totals, prepend=0))


class Restartable:
    """An iterable with no length: Lightning would cache one, and the last round is shorter."""

    def __init__(self, start: Callable[[], Iterator[Batch]]) -> None:
        self.start = start

    def __iter__(self) -> Iterator[Batch]:
        return self.start()


class QuoteDataModule(LightningDataModule):
    """Serves batches from tensors that stay on the device.

    A Lightning epoch is one round of ``val_every`` steps. The batch of a step depends only on
    the seed, the stage and the step's number. Under DDP each rank takes a share of it.

    Args:
        groups: A label for each training quote, such as its market. Each fills as much of a batch.
        weights: How often each training quote is drawn, beside the others of its group.
    """

    def __init__(
        self,
        train: Batch,
        val: Batch,
        phase: Phase,
        seed: int,
        stage: str,
        first_step: int = 0,
        groups: NDArray[Any] | None = None,
        weights: NDArray[np.float64] | None = None,
    ) -> None:
        super().__init__()
        self.train, self.val, self.phase = train, val, phase
        self.seed, self.stage, self.first_step = seed, stage, first_step
        self.rank, self.n_ranks = 0, 1
        is_call = train.is_call.numpy()
        labels = np.zeros(len(train)) if groups is None else groups
        self.pools = []
        for group in (labels == label for label in np.unique(labels)):
            sides = [np.flatnonzero(group & is_call), np.flatnonzero(group & ~is_call)]
            balanced = phase.balanced and all(len(side) for side in sides)
            self.pools += sides if balanced else [np.flatnonzero(group)]
        if weights is not None:
            self.pools = [_repeated(pool, weights[pool]) for pool in self.pools]

    @property
    def rounds_left(self) -> int:
        """The epochs that the phase still has to run."""
        return -(-(self.phase.steps - self.first_step) // self.phase.val_every)

    def setup(self, stage: str) -> None:
        assert self.trainer is not None
        device = self.trainer.strategy.root_device
        self.rank, self.n_ranks = self.trainer.global_rank, self.trainer.world_size
        self.train, self.val = self.train.to(device), self.val.to(device)

    def train_dataloader(self) -> Restartable:
        return Restartable(self._round)

    def val_dataloader(self) -> Restartable:
        return Restartable(lambda: self._chunks(self.val))

    def transfer_batch_to_device(
        self, batch: Batch, device: torch.device, dataloader_idx: int
    ) -> Batch:
        return batch

    def rows(self, start: int, stop: int) -> NDArray[np.int64]:
        """The training rows of steps ``start`` to ``stop``: shuffled passes, laid end to end."""
        size = max(self.phase.batch_size // len(self.pools), 1)
        drawn = []
        for number, pool in enumerate(self.pools):
            first, offset = divmod(start * size, len(pool))
            passes = [
                np.random.default_rng(derive_seed(self.seed, self.stage, 0, number, i)).permutation(
                    pool
                )
                for i in range(first, stop * size // len(pool) + 1)
            ]
            drawn.append(np.concatenate(passes)[offset : offset + (stop - start) * size])
        # Calls and puts alternate, so that the few quotes that get paths hold both.
        return np.stack(drawn, axis=-1).reshape(stop - start, -1)

    def _round(self) -> Iterator[Batch]:
        assert self.trainer is not None
        start = self.first_step + self.trainer.global_step
        rows = self.rows(start, min(start + self.phase.val_every, self.phase.steps))
        mine = np.array_split(rows, self.n_ranks, axis=1)[self.rank]
        for step_rows in torch.from_numpy(mine).to(self.train.spot.device):
            yield self.train.take(step_rows)

    def _chunks(self, quotes: Batch) -> Iterator[Batch]:
        # Every rank gets as many chunks, and no row is repeated to make them even.
        n_chunks = self.n_ranks * -(-len(quotes) // (VALIDATION_CHUNK * self.n_ranks))
        rows = torch.arange(len(quotes), device=quotes.spot.device)
        for chunk in rows.tensor_split(n_chunks)[self.rank :: self.n_ranks]:
            yield quotes.take(chunk)
