"""The stored noise screen and local voters."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from jaxtyping import Bool, Float
from safetensors import SafetensorError
from scipy.special import expit

from gpricing.errors import StorageError
from gpricing.storage import atomic, read_json, write_json
from gpricing.titles.encoder import TitleEncoder
from gpricing.titles.ngrams import NgramVoter

FORMAT_VERSION = 1
CARD = "titles.json"


@dataclass(frozen=True)
class TitleModel:
    """Three voters: ``encoder``, ``ngrams``, and ``joint``, which adds up the scores of the two.

    Attributes:
        ngram_weight: What one unit of n-gram margin is worth in the encoder's logits.
        noise_threshold: The probability of noise above which a title is screened out.
    """

    encoder: TitleEncoder
    ngrams: NgramVoter
    ngram_weight: float
    noise_threshold: float

    def judge(
        self, texts: Sequence[str], progress: Callable[[int, int], None]
    ) -> tuple[Bool[np.ndarray, " title"], dict[str, Float[np.ndarray, "title label"]]]:
        """Which cleaned titles are noise, and each voter's score for each label."""
        logits, margins = self.encoder.logits(texts, progress), self.ngrams.margins(texts)
        opinion, noise = logits[:, :-1], expit(logits[:, -1]) > self.noise_threshold
        joint = opinion + self.ngram_weight * margins
        return noise, {"encoder": opinion, "ngrams": margins, "joint": joint}

    def save(self, run: Path) -> None:
        card = {
            "max_length": self.encoder.max_length,
            "ngram_weight": self.ngram_weight,
            "noise_threshold": self.noise_threshold,
        }
        # A run that was stopped between saving and finishing saves again.
        shutil.rmtree(run / "model", ignore_errors=True)
        with atomic(run / "model") as folder:
            try:
                self.encoder.save(folder / "encoder")
                self.ngrams.save(folder)
            except SafetensorError as error:
                raise StorageError(f"{run / 'model'}: cannot write: {error}") from error
            write_json(folder / CARD, card, FORMAT_VERSION)

    @classmethod
    def load(cls, run: Path, device: str = "cpu") -> Self:
        """Open a run folder, or a copy of its ``model`` folder. No network is needed."""
        folder = run if (run / CARD).is_file() else run / "model"
        if not (folder / CARD).is_file():
            raise StorageError(
                f"{run}: holds no title model. Train one with: "
                "gpricing-train +experiment=sentiment data.dir=DIR"
            )
        card = read_json(folder / CARD, FORMAT_VERSION)
        try:
            length = int(card["max_length"])
            weight, threshold = float(card["ngram_weight"]), float(card["noise_threshold"])
        except (KeyError, TypeError, ValueError) as error:
            raise StorageError(f"{folder / CARD}: damaged setting: {error}") from error
        encoder = TitleEncoder.load(folder / "encoder", length).to(device)
        return cls(encoder, NgramVoter.load(folder), weight, threshold)
