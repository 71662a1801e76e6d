"""Labelled titles, and their batches."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from jaxtyping import Int
from pytorch_lightning import LightningDataModule
from torch import Tensor

from datamodules.quotes import derive_seed
from gpricing.errors import DataError
from gpricing.storage import file_hash
from gpricing.titles.files import read_titles
from gpricing.titles.noise import screen_examples
from gpricing.titles.text import LABELS, has_words

# Targets beyond LABELS: noise, and market talk whose opinion is not known.
NOISE, UNLABELLED = len(LABELS), len(LABELS) + 1
# Titles within so many tokens of each other may share a batch.
_LENGTH_JITTER = 3

TitleBatch = tuple[list[list[int]], Int[Tensor, " title"]]


@dataclass(frozen=True)
class Examples:
    """Cleaned titles. A target is an index into ``LABELS``, ``NOISE`` or ``UNLABELLED``."""

    texts: list[str]
    targets: Int[np.ndarray, " title"]

    def where(self, chosen: np.ndarray) -> "Examples":
        return Examples([self.texts[i] for i in np.flatnonzero(chosen)], self.targets[chosen])

    def with_screen_examples(self, count: int, seed: int) -> "Examples":
        noise, talk = screen_examples(count, seed)
        targets = [*self.targets, *[NOISE] * len(noise), *[UNLABELLED] * len(talk)]
        return Examples([*self.texts, *noise, *talk], np.array(targets))


def read_examples(folder: Path) -> tuple[Examples, Examples, dict[str, str]]:
    """The training and validation titles of a folder, and the hashes of their files."""
    parts, hashes = [], {}
    for name in ("train", "valid"):
        path = folder / f"{name}.csv"
        if not path.is_file():
            raise DataError(f"{path}: no such file. It needs a text and a label column.")
        titles = read_titles(path)
        targets = [(*LABELS, "noise").index(label) for label in titles.labels(others=("noise",))]
        parts.append(Examples(titles.texts(), np.array(targets)))
        hashes[name] = file_hash(path)
    train, valid = parts
    train = train.where(np.array([has_words(text) for text in train.texts]))
    if lacking := [label for k, label in enumerate(LABELS) if k not in train.targets]:
        raise DataError(f"{folder / 'train.csv'}: no title is labelled {' or '.join(lacking)}")
    if (valid.targets == NOISE).all():
        raise DataError(f"{folder / 'valid.csv'}: every title is labelled noise")
    return train, valid, hashes


class TitleDataModule(LightningDataModule):
    """Batches of titles of like length. They follow from seed and epoch, so a run can resume."""

    def __init__(
        self,
        tokens: list[list[int]],
        targets: Int[np.ndarray, " title"],
        batch_size: int,
        token_dropout: float,
        seed: int,
        first_epoch: int = 0,
    ) -> None:
        super().__init__()
        self.tokens, self.targets = tokens, torch.as_tensor(targets)
        self.batch_size, self.token_dropout = batch_size, token_dropout
        self.seed, self.first_epoch = seed, first_epoch

    def __len__(self) -> int:
        return math.ceil(len(self.tokens) / self.batch_size)

    def __iter__(self) -> Iterator[TitleBatch]:
        return self.batches(self.first_epoch + (self.trainer.current_epoch if self.trainer else 0))

    def train_dataloader(self) -> "TitleDataModule":
        return self

    def batches(self, epoch: int) -> Iterator[TitleBatch]:
        generator = np.random.default_rng(derive_seed(self.seed, "titles", epoch))
        lengths = np.array([len(row) for row in self.tokens])
        order = np.argsort(lengths + generator.uniform(0, _LENGTH_JITTER, len(lengths)))
        for start in generator.permutation(len(self)) * self.batch_size:
            rows = order[start : start + self.batch_size]
            yield [self._thinned(self.tokens[row], generator) for row in rows], self.targets[rows]

    def _thinned(self, tokens: list[int], generator: np.random.Generator) -> list[int]:
        keep = generator.random(len(tokens)) >= self.token_dropout
        keep[[0, -1]] = True  # The marks of start and end.
        return np.array(tokens)[keep].tolist() if keep.sum() > 2 else tokens
