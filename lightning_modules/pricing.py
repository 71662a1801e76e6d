"""The LightningModule around a pricing model."""

from typing import Any

import torch
from pytorch_lightning import LightningModule
from torch import Tensor
from torchmetrics import (
    MeanAbsoluteError,
    MeanAbsolutePercentageError,
    MeanSquaredError,
    MetricCollection,
)

from datamodules.quotes import Phase, derive_seed
from gpricing.batch import Batch
from gpricing.fbsde.losses import Objective
from gpricing.models.base import PricingModel


class PricingModule(LightningModule):
    """One stage of training: pre-training, or the fine-tuning of one branch.

    Attributes:
        validation: The errors of the latest validation, over all ranks.
    """

    def __init__(
        self,
        model: PricingModel,
        objective: Objective,
        phase: Phase,
        seed: int,
        stage: str,
        first_step: int = 0,
    ) -> None:
        super().__init__()
        self.model, self.objective, self.phase = model, objective, phase
        self.seed, self.stage, self.first_step = seed, stage, first_step
        self.errors = MetricCollection(
            {
                "val_mae": MeanAbsoluteError(),
                "val_rmse": MeanSquaredError(squared=False),
                "val_mape": MeanAbsolutePercentageError(),
            },
            compute_groups=False,
        )
        self.validation: dict[str, float] = {}

    @property
    def steps_done(self) -> int:
        return self.first_step + self.global_step

    def configure_optimizers(self) -> torch.optim.Optimizer:
        backbone, generator = set(self.model.backbone()), set(self.model.generator_weights())
        self.trained = [weight for weight in self.model.parameters() if weight.requires_grad]
        by_scale: dict[float, list[Tensor]] = {}
        for weight in self.trained:
            scale = self.phase.backbone_lr_scale if weight in backbone else 1.0
            scale *= self.phase.generator_lr_scale if weight in generator else 1.0
            by_scale.setdefault(scale, []).append(weight)
        groups = [{"params": weights, "scale": scale} for scale, weights in by_scale.items()]
        self.adamw = torch.optim.AdamW(groups, weight_decay=self.phase.weight_decay, fused=True)
        return self.adamw

    def configure_gradient_clipping(self, *args: Any, **kwargs: Any) -> None:
        # Lightning's own clipping refuses a fused optimizer under mixed precision.
        if self.phase.clip:
            torch.nn.utils.clip_grad_norm_(self.trained, self.phase.clip, foreach=True)

    def on_train_batch_start(self, batch: Batch, batch_idx: int) -> None:
        rate = self.phase.learning_rate(self.steps_done)
        for group in self.adamw.param_groups:
            group["lr"] = rate * group["scale"]

    def training_step(self, batch: Batch, batch_idx: int) -> dict[str, Tensor]:
        # The device's own generator serves the paths and dropout alike.
        on_cuda = self.device.type == "cuda"
        rng = (
            torch.cuda.default_generators[self.device.index] if on_cuda else torch.default_generator
        )
        rng.manual_seed(derive_seed(self.seed, self.stage, 1, self.steps_done, self.global_rank))
        losses = self.model.losses(batch, self.objective, rng)
        return {name: term if name == "loss" else term.detach() for name, term in losses.items()}

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        if len(batch):
            with torch.autocast(self.device.type, enabled=False):
                self.errors.update(self.model.price(batch), batch.price)

    def on_validation_epoch_end(self) -> None:
        errors = {name: float(value) for name, value in self.errors.compute().items()}
        self.errors.reset()
        errors["val_mape"] *= 100
        weights = self.objective
        errors["val_loss"] = weights.rmse * errors["val_rmse"] + weights.mape * errors["val_mape"]
        self.validation = errors
