"""The paper's two phases, and the choice of weights that ends each."""

import math
from collections.abc import Mapping
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer

from gpricing.errors import TrainingError


class FineTuning(Callback):
    """Opens the gate at its priors, and freezes the backbone if its rate is 0.

    Pre-training needs no callback: a new model has its gate shut and all weights free.
    """

    def __init__(self, priors: Mapping[str, float]) -> None:
        self.priors = priors

    def setup(self, trainer: Trainer, pl_module: Any, stage: str) -> None:
        pl_module.model.open_gate(self.priors)
        if pl_module.phase.backbone_lr_scale == 0:
            for weight in pl_module.model.backbone():
                weight.requires_grad_(False)


def validation_score(errors: Mapping[str, float]) -> float:
    """MAE × RMSE × MAPE. It weighs the three alike, and ranks alike at any price scale."""
    return math.prod(errors[f"val_{m}"] for m in ("mae", "rmse", "mape"))


class BestWeights(Callback):
    """Keeps the earliest weights with the least :func:`validation_score`."""

    def __init__(self) -> None:
        self.score = math.inf
        self.weights: dict[str, torch.Tensor] = {}

    def on_validation_end(self, trainer: Trainer, pl_module: Any) -> None:
        score = validation_score(pl_module.validation)
        if not math.isfinite(score):
            raise TrainingError(
                f"The validation error is not finite at step {pl_module.steps_done} of "
                f"{pl_module.stage}. Lower that phase's lr, or check the data."
            )
        if score < self.score:
            self.score = score
            self.weights = {k: v.detach().clone() for k, v in pl_module.model.state_dict().items()}


class RanksAgree(Callback):
    """Under DDP, refuses to go on if the ranks' weights have drifted apart."""

    def on_train_end(self, trainer: Trainer, pl_module: Any) -> None:
        weights = torch.nn.utils.parameters_to_vector(pl_module.model.parameters()).detach()
        if (pl_module.all_gather(weights) != weights).any():
            raise TrainingError(f"The ranks ended {pl_module.stage} with different weights")
