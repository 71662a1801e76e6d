"""Fine-tunes the title encoder, on sentiment and noise at once."""

from types import SimpleNamespace

import torch
import torch.nn.functional as F
from pytorch_lightning import LightningModule
from torch import Tensor, nn

from datamodules.titles import NOISE, TitleBatch
from gpricing.errors import ConfigError, TrainingError
from gpricing.titles.encoder import TitleEncoder
from lightning_modules.launch.settings import Config


def freeze_below(encoder: TitleEncoder, n_layers: int) -> None:
    """Leave only the head and the layers above the lowest ``n_layers`` to train.

    The embeddings always stay fixed. Trained, they learn the titles' words by heart, and they are
    four fifths of a multilingual encoder's weights.
    """
    stacks = [module for module in encoder.body.modules() if isinstance(module, nn.ModuleList)]
    layers = max(stacks, key=len, default=nn.ModuleList())
    if n_layers > len(layers):
        raise ConfigError(
            f"sentiment.frozen_layers is {n_layers}, but the encoder has {len(layers)} layers"
        )
    encoder.body.requires_grad_(False)
    for layer in list(layers)[n_layers:]:
        layer.requires_grad_(True)


class SentimentModule(LightningModule):
    """AdamW with a linear warm-up and decay, from step ``first`` of ``steps``."""

    stage = "encoder"

    def __init__(self, encoder: TitleEncoder, settings: Config, steps: int, first: int) -> None:
        super().__init__()
        self.encoder, self.settings = encoder, settings
        self.steps, self.steps_done = steps, first
        self.phase = SimpleNamespace(steps=steps)  # What the progress bar reads.
        freeze_below(encoder, settings["frozen_layers"])
        groups = {
            "head_lr": list(encoder.head.parameters()),
            "lr": [weight for weight in encoder.body.parameters() if weight.requires_grad],
        }
        self.adamw = torch.optim.AdamW(
            [{"params": weights, "peak": settings[key]} for key, weights in groups.items()],
            weight_decay=settings["weight_decay"],
            fused=True,
        )

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.adamw

    def on_train_start(self) -> None:
        # Dropped tokens take the place of dropout, whose masks are slow to draw on a CPU.
        self.encoder.eval()

    def training_step(self, batch: TitleBatch, index: int) -> Tensor:
        tokens, targets = batch
        logits = self.encoder(tokens).float()
        known = targets < NOISE
        smoothing = self.settings["label_smoothing"]
        opinion = F.cross_entropy(
            logits[known, :NOISE], targets[known], label_smoothing=smoothing, reduction="sum"
        ) / len(targets)
        screen = F.binary_cross_entropy_with_logits(logits[:, NOISE], (targets == NOISE).float())
        loss = opinion + screen
        if not loss.isfinite():
            raise TrainingError(
                f"The loss is not finite at step {self.steps_done}. Lower sentiment.lr."
            )
        self.log_dict({"sentiment_loss": opinion, "noise_loss": screen}, batch_size=len(targets))
        return loss

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        nn.utils.clip_grad_norm_(self.encoder.parameters(), self.settings["clip"])
        warmup = max(self.settings["warmup"] * self.steps, 1)
        rising = (self.steps_done + 1) / warmup
        falling = (self.steps - self.steps_done) / max(self.steps - warmup, 1)
        for group in self.adamw.param_groups:
            group["lr"] = group["peak"] * min(rising, falling, 1)
        self.steps_done += 1
