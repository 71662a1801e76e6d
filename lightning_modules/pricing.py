"""The LightningModule around a pricing model."""

from collections.abc import Mapping
from typing import Any, Self

import torch
from pytorch_lightning import LightningModule
from torch import Tensor
from torchmetrics import CatMetric

from datamodules.quotes import Phase, derive_seed
from gpricing.batch import Batch
from gpricing.errors import ConfigError
from gpricing.fbsde.losses import Objective, rmse
from gpricing.models.base import PricingModel
from gpricing.models.store import build_model

learning_rate = Phase.learning_rate


def new_model(settings: Mapping[str, Any], seed: int, stage: str = "pretrain") -> PricingModel:
    """The config's ``model`` block as a model with random weights, its scales not yet fitted."""
    arguments = {key: value for key, value in settings.items() if key != "name"}
    torch.manual_seed(derive_seed(seed, stage))
    try:
        return build_model(settings["name"], arguments)
    except (TypeError, ValueError) as error:
        raise ConfigError(f"The model settings {arguments} are invalid: {error}") from error


def seeded_generator(device: torch.device, seed: int) -> torch.Generator:
    """A generator on the device for the paths. Dropout's is seeded too."""
    if device.type == "cpu":
        return torch.default_generator.manual_seed(seed)
    if device.type == "cuda":
        return torch.cuda.default_generators[device.index].manual_seed(seed)
    # Other devices, such as Apple's, do not hand out the generator that dropout uses.
    torch.manual_seed(seed)
    return torch.Generator(device).manual_seed(seed + 1)


class PricingModule(LightningModule):
    """One stage of training: pre-training, or the fine-tuning of one branch.

    It logs each loss term as ``train_NAME``, and ``val_mae``, ``val_rmse``, ``val_mape`` and
    ``val_loss``, the price term that the model trains on. A test logs the same as ``test_*``.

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
        self.priced = CatMetric(nan_strategy="disable")
        self.validation: dict[str, float] = {}
        self.needs_scales = False

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        """Pre-training of a new model, whose scales are fitted to the DataModule that it gets."""
        if config["init"] is not None:
            raise ConfigError("from_config makes a new model. Give a stored one to PricingModule.")
        schedule, seed = config["schedule"], config["seed"]
        objective, phase = Objective(**schedule["loss"]), Phase(**schedule["pretrain"])
        module = cls(new_model(config["model"], seed), objective, phase, seed, "pretrain")
        module.needs_scales = True
        return module

    def setup(self, stage: str) -> None:
        if stage == "fit" and self.needs_scales:
            data: Any = self.trainer.datamodule  # type: ignore[attr-defined]
            self.model.fit_scales(data.train.to("cpu"))
            self.needs_scales = False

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
        seed = derive_seed(self.seed, self.stage, 1, self.steps_done, self.global_rank)
        losses = self.model.losses(batch, self.objective, seeded_generator(self.device, seed))
        # A call costs a few percent of a quick step, so log only when a logger or callback reads.
        step, every = self.steps_done + 1, self.trainer.log_every_n_steps  # type: ignore[attr-defined]
        ends_round = step % self.phase.val_every == 0 or step == self.phase.steps
        if ends_round or (every and (self.global_step + 1) % every == 0):
            self.log_dict({f"train_{name}": term for name, term in losses.items()}, batch_size=1)
        return {name: term if name == "loss" else term.detach() for name, term in losses.items()}

    def on_train_epoch_end(self) -> None:
        if self.steps_done >= self.phase.steps:
            self.trainer.should_stop = True

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        with torch.autocast(self.device.type, enabled=False):
            estimate = self.model.price(batch) if len(batch) else batch.price
        # A row of zeros, dropped later, lets a rank that has no quotes join in the gathering.
        rows = torch.stack([estimate, batch.price, batch.spot], dim=-1)
        self.priced.update(rows if len(batch) else rows.new_zeros(1, 3))

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        self.validation_step(batch, batch_idx)

    def on_validation_epoch_end(self) -> None:
        self.validation = self._log_errors("val")

    def on_test_epoch_end(self) -> None:
        self._log_errors("test")

    def _log_errors(self, split: str) -> dict[str, float]:
        rows = self.priced.compute()
        self.priced.reset()
        estimate, market, spot = rows[rows[:, 2] > 0].unbind(-1)
        miss = (estimate - market).abs()
        errors = {
            "mae": miss.mean(),
            "mape": 100 * (miss / market).mean(),
            "rmse": rmse(estimate, market),
            "loss": self.model.price_loss(estimate, market, spot, self.objective),
        }
        named = {f"{split}_{name}": float(error) for name, error in errors.items()}
        # Every rank has gathered all rows, so each logs the same values.
        self.log_dict(named, sync_dist=self.trainer.world_size > 1)
        return named
