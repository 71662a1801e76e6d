"""Training of one TimeXer, by the QLIKE of its daily forecasts."""

from collections.abc import Sequence

import torch
from jaxtyping import Float
from pytorch_lightning import LightningModule
from pytorch_lightning.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor
from torchmetrics import MeanMetric

from gpricing.errors import TrainingError
from gpricing.timexer.model import TimeXer


def trajectory_loss(
    forecast: Float[Tensor, "day horizon"], target: Float[Tensor, "day horizon"]
) -> Float[Tensor, ""]:
    """QLIKE from log variances, over the targets that are not NaN.

    Day h weighs 1/h, so that the first week counts about as much as the last ten months.
    """
    seen = ~target.isnan()
    weight = seen / torch.arange(1, target.shape[1] + 1, device=target.device)
    error = (target.nan_to_num() - forecast) * seen
    return (weight * (error.exp() - error - 1)).sum() / weight.sum()


class VolatilityModule(LightningModule):
    def __init__(self, network: TimeXer, steps: int, lr: float, weight_decay: float) -> None:
        super().__init__()
        self.network = network
        self.steps, self.lr, self.weight_decay = steps, lr, weight_decay
        self.mean_loss = MeanMetric()

    def forward(self, batch: Sequence[Tensor]) -> Float[Tensor, "day horizon"]:
        history, sentiment, chart = batch[:3]
        return self.network(history, sentiment, chart.float())

    def training_step(self, batch: Sequence[Tensor]) -> Tensor:
        loss = trajectory_loss(self(batch), batch[3])
        if not loss.isfinite():
            raise TrainingError(
                f"The forecaster's loss is not finite at step {self.global_step}. "
                "Lower volatility.lr, or check the underlying's prices for a bad row."
            )
        self.mean_loss.update(loss.detach())
        return loss

    def predict_step(self, batch: Sequence[Tensor]) -> Float[Tensor, "day horizon"]:
        return self(batch).exp()

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:
        optimizer = torch.optim.AdamW(
            self.parameters(), lr=self.lr, weight_decay=self.weight_decay, foreach=True
        )
        cosine = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, self.steps)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": cosine, "interval": "step"}}
