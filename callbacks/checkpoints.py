"""Checkpoints: safetensors files with a checksum, so loading one runs no code."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer

from callbacks.curves import Curves
from callbacks.phases import BestWeights
from datamodules.cache import Bundle, read_bundle, write_bundle


def part(tensors: dict[str, torch.Tensor], prefix: str) -> dict[str, torch.Tensor]:
    """The tensors stored under ``prefix/``."""
    return {
        k.removeprefix(f"{prefix}/"): v for k, v in tensors.items() if k.startswith(f"{prefix}/")
    }


class CheckpointFolder:
    """The checkpoints of one stage. The newest two are kept, in case one is damaged."""

    def __init__(self, folder: Path, stage: str) -> None:
        self.folder, self.stage = folder, stage

    def files(self) -> list[Path]:
        return sorted(self.folder.glob(f"{self.stage}-*.safetensors"))

    def latest(self, say: Callable[[str], object]) -> Bundle | None:
        for file in reversed(self.files()):
            if (bundle := read_bundle(file)) is not None:
                return bundle
            say(f"{file} is damaged; going back to the work before it.")
        return None

    def write(self, bundle: Bundle) -> None:
        path = self.folder / f"{self.stage}-{bundle[1]['step']:08d}.safetensors"
        write_bundle(path, bundle)
        for file in [file for file in self.files() if file < path][:-1]:
            file.unlink()

    def keep_last(self) -> None:
        for file in self.files()[:-1]:
            file.unlink()


class Checkpoints(Callback):
    """Saves after a validation, at most once in ``seconds``, and restores ``start``."""

    def __init__(
        self,
        start: Bundle | None,
        best: BestWeights,
        curves: Curves,
        seconds: float,
        save: Callable[[Bundle], None],
    ) -> None:
        self.start, self.best, self.curves = start, best, curves
        self.seconds, self.save = seconds, save
        self.saved_at = time.monotonic()

    def on_fit_start(self, trainer: Trainer, pl_module: Any) -> None:
        if self.start is None:
            return
        tensors, facts = self.start
        pl_module.model.load_state_dict(part(tensors, "model"))
        self.best.weights, self.best.score = part(tensors, "best"), facts["best_score"]
        state: dict[int, dict[str, torch.Tensor]] = {}
        for key, value in part(tensors, "optimizer").items():
            index, name = key.split("/")
            state.setdefault(int(index), {})[name] = value
        pl_module.adamw.load_state_dict(pl_module.adamw.state_dict() | {"state": state})

    def on_validation_end(self, trainer: Trainer, pl_module: Any) -> None:
        due = time.monotonic() - self.saved_at >= self.seconds
        if not due or trainer.sanity_checking or pl_module.steps_done == pl_module.phase.steps:
            return
        tensors, facts = self.result(pl_module.steps_done)
        tensors |= {f"model/{k}": v for k, v in pl_module.model.state_dict().items()}
        for index, state in pl_module.adamw.state_dict()["state"].items():
            tensors |= {f"optimizer/{index}/{name}": value for name, value in state.items()}
        self.save((tensors, facts))
        self.saved_at = time.monotonic()

    def result(self, step: int) -> Bundle:
        """The best weights and the curves so far: all that a finished stage leaves."""
        assert math.isfinite(self.best.score)
        tensors = {f"best/{name}": value for name, value in self.best.weights.items()}
        return tensors, {"step": step, "best_score": self.best.score, "curves": self.curves.rows}
