"""A voter on character n-grams: a linear SVM for each label, on naive-Bayes-weighted features."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from jaxtyping import Float, Int
from safetensors import SafetensorError
from safetensors.numpy import load_file, save_file
from scipy import sparse

from gpricing.errors import StorageError, require
from gpricing.storage import read_json, write_json
from gpricing.titles.text import LABELS

FORMAT_VERSION = 1


def ngrams(text: str) -> list[str]:
    """The different runs of one to three characters. Blanks mark the ends; any number is 0.

    >>> ngrams("涨12")
    [' ', '涨', '0', ' 涨', '涨0', '0 ', ' 涨0', '涨0 ']
    """
    text = " " + re.sub(r"\d+", "0", text.lower()) + " "
    return list(dict.fromkeys(text[i : i + n] for n in (1, 2, 3) for i in range(len(text) - n + 1)))


@dataclass(frozen=True)
class NgramVoter:
    """For each label, a title's n-grams are scaled by ``ratio`` and then to unit length.

    Attributes:
        ratio: The absolute log of how much commoner an n-gram is with the label than without.
    """

    vocabulary: dict[str, int]
    ratio: Float[np.ndarray, "ngram label"]
    weight: Float[np.ndarray, "ngram label"]
    bias: Float[np.ndarray, " label"]

    @classmethod
    def fit(
        cls, texts: Sequence[str], labels: Int[np.ndarray, " title"], c: float, smoothing: float
    ) -> Self:
        """``smoothing`` imaginary titles pull each ratio to 0. ``c`` is the SVM's C."""
        svm = require("sklearn.svm", "sentiment")
        grams = sorted({gram for text in texts for gram in ngrams(text)})
        vocabulary = {gram: column for column, gram in enumerate(grams)}
        present = _presence(texts, vocabulary)
        truth = labels[:, None] == np.arange(len(LABELS))
        inside, outside = present.T @ truth, present.T @ ~truth
        share = inside.sum(axis=0) / present.sum()
        ratio = np.abs(np.log((inside / share + smoothing) / (outside / (1 - share) + smoothing)))
        norms = _norms(present, ratio)
        machines = [
            svm.LinearSVC(C=c, class_weight="balanced", dual=True, random_state=0).fit(
                sparse.diags(1 / norms[:, k]) @ present @ sparse.diags(ratio[:, k]), truth[:, k]
            )
            for k in range(len(LABELS))
        ]
        weight = np.column_stack([machine.coef_[0] for machine in machines])
        return cls(vocabulary, ratio, weight, np.concatenate([m.intercept_ for m in machines]))

    def margins(self, texts: Sequence[str]) -> Float[np.ndarray, "title label"]:
        present = _presence(texts, self.vocabulary)
        return present @ (self.ratio * self.weight) / _norms(present, self.ratio) + self.bias

    def save(self, folder: Path) -> None:
        write_json(folder / "ngrams.json", {"vocabulary": list(self.vocabulary)}, FORMAT_VERSION)
        arrays = {"ratio": self.ratio, "weight": self.weight, "bias": self.bias}
        contiguous = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
        save_file(contiguous, folder / "ngrams.safetensors")

    @classmethod
    def load(cls, folder: Path) -> Self:
        grams = read_json(folder / "ngrams.json", FORMAT_VERSION).get("vocabulary", [])
        path = folder / "ngrams.safetensors"
        try:
            voter = cls({gram: column for column, gram in enumerate(grams)}, **load_file(path))
        except (OSError, SafetensorError, TypeError) as error:
            raise StorageError(f"{path}: cannot read: {error}") from error
        if not voter.ratio.shape == voter.weight.shape == (len(grams), len(LABELS)):
            raise StorageError(f"{path}: does not match ngrams.json beside it")
        return voter


def _presence(texts: Sequence[str], vocabulary: dict[str, int]) -> sparse.csr_matrix:
    rows = [[vocabulary[gram] for gram in ngrams(text) if gram in vocabulary] for text in texts]
    columns = np.array([column for row in rows for column in row], dtype=np.int32)
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    return sparse.csr_matrix((np.ones(len(columns)), columns, starts), (len(rows), len(vocabulary)))


def _norms(
    present: sparse.csr_matrix, ratio: Float[np.ndarray, "ngram label"]
) -> Float[np.ndarray, "title label"]:
    return np.maximum(np.sqrt(present @ ratio**2), 1e-12)
