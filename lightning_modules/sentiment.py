"""Fine-tunes the title encoder, on sentiment and noise at once."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace

import torch
import torch.nn.functional as F
from jaxtyping import Float, Int
from pytorch_lightning import LightningModule
from torch import Tensor, nn

from datamodules.titles import NOISE, TitleBatch
from gpricing.errors import TrainingError
from gpricing.signals.title_encoder import TitleEncoder
from lightning_modules.settings import Config


class UsedRows(nn.Module):
    """The rows of an embedding table that the training titles use.

    A multilingual table is four fifths of the weights, and titles use 3% of it. An optimizer step
    over all of it would cost more than the rest of the step.
    """

    slots: Tensor

    def __init__(self, table: nn.Embedding, used: Int[Tensor, " token"]) -> None:
        super().__init__()
        self.weight = nn.Parameter(table.weight.detach()[used])
        slots = torch.zeros(table.num_embeddings, dtype=torch.long)
        slots[used] = torch.arange(len(used))
        self.register_buffer("slots", slots, persistent=False)

    def forward(self, ids: Int[Tensor, "title token"]) -> Float[Tensor, "title token width"]:
        return F.embedding(self.slots[ids], self.weight)


@contextmanager
def only_used_rows(encoder: TitleEncoder, tokens: Iterable[list[int]]) -> Iterator[None]:
    """Within this, the encoder knows only ``tokens``. After it, the full table has their rows."""
    table = encoder.body.get_input_embeddings()
    used = torch.tensor(sorted({encoder.tokenizer.pad_token_id}.union(*tokens)))
    rows = UsedRows(table, used)
    encoder.body.set_input_embeddings(rows)
    yield
    with torch.no_grad():
        table.weight[used] = rows.weight.cpu()
    encoder.body.set_input_embeddings(table)


class SentimentModule(LightningModule):
    """AdamW with a linear warm-up and decay, from step ``first`` of ``steps``."""

    stage = "encoder"

    def __init__(self, encoder: TitleEncoder, settings: Config, steps: int, first: int) -> None:
        super().__init__()
        self.encoder, self.settings = encoder, settings
        self.steps, self.steps_done = steps, first
        self.phase = SimpleNamespace(steps=steps)  # What the progress bar reads.
        rows = encoder.body.get_input_embeddings().weight
        groups = {
            "embedding_lr": [rows],
            "head_lr": list(encoder.head.parameters()),
            "lr": [weight for weight in encoder.body.parameters() if weight is not rows],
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
