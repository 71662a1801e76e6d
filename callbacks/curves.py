"""Loss curves, and the stop on a loss that is not finite."""

from collections.abc import Callable
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer

from gpricing.errors import TrainingError

# Terms wait on the device for this many steps, so that a step needs no synchronisation.
WINDOW = 25

Row = dict[str, float]


class Curves(Callback):
    """One row for each ``WINDOW`` of steps and each validation: mean losses, rate and gates."""

    def __init__(self, rows: list[Row], publish: Callable[[Row], None]) -> None:
        self.rows, self.publish = rows, publish
        self.waiting: list[dict[str, torch.Tensor]] = []

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self.waiting.append(outputs)
        step, phase = pl_module.steps_done, pl_module.phase
        validates_next = step % phase.val_every == 0 or step == phase.steps
        if step % WINDOW == 0 and not validates_next:
            self._add_row(pl_module, {})

    def on_validation_end(self, trainer: Trainer, pl_module: Any) -> None:
        if trainer.sanity_checking:
            # The weights that fine-tuning starts from compete too, and have no training loss.
            self.rows.append({"step": 0, **pl_module.validation})
            self.publish(self.rows[-1])
        elif self.waiting:
            self._add_row(pl_module, pl_module.validation)
        else:
            # Another callback stopped the fit at the very end of a window.
            self.rows[-1] |= pl_module.validation
            self.publish(self.rows[-1])

    def _add_row(self, module: Any, validation: Row) -> None:
        waiting, self.waiting = self.waiting, []
        terms = {name: torch.stack([w[name] for w in waiting]).float().cpu() for name in waiting[0]}
        if not (finite := terms["loss"].isfinite()).all():
            index = int((~finite).nonzero()[0])
            values = ", ".join(f"{name} {term[index]:.4g}" for name, term in terms.items())
            raise TrainingError(
                f"The loss is not finite at step {module.steps_done - len(waiting) + index + 1} of "
                f"{module.stage} ({values}). Lower that phase's lr, or check the data."
            )
        gates = module.model.gates()
        row: Row = {"step": module.steps_done}
        row |= {name: float(term.mean()) for name, term in terms.items()}
        row["lr"] = module.phase.learning_rate(module.steps_done - 1)
        row |= {k if k == "gate" else f"gate_{k}": float(gate) for k, gate in gates.items()}
        self.rows.append(row | validation)
        self.publish(self.rows[-1])
