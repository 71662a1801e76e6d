"""Checkpoints of a fit that counts epochs and keeps its last weights."""

from typing import Any

from pytorch_lightning import Callback, Trainer

from callbacks.checkpoints import CheckpointFolder, part
from datamodules.cache import Bundle


class EpochCheckpoints(Callback):
    """Saves the weights that train and their optimizer after each epoch; restores ``start``."""

    def __init__(self, folder: CheckpointFolder, start: Bundle | None) -> None:
        self.folder, self.start = folder, start

    def on_fit_start(self, trainer: Trainer, pl_module: Any) -> None:
        if self.start is None:
            return
        tensors = self.start[0]
        pl_module.load_state_dict(part(tensors, "model"), strict=False)
        state: dict[int, dict[str, Any]] = {}
        for index in range(sum(len(group["params"]) for group in pl_module.adamw.param_groups)):
            if moments := part(tensors, f"optimizer/{index}"):
                state[index] = moments
        pl_module.adamw.load_state_dict(pl_module.adamw.state_dict() | {"state": state})

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        # SIGTERM also ends an epoch, part of the way through.
        if pl_module.steps_done % trainer.num_training_batches:
            return
        weights = pl_module.named_parameters()
        tensors = {f"model/{name}": weight for name, weight in weights if weight.requires_grad}
        for index, state in pl_module.adamw.state_dict()["state"].items():
            tensors |= {f"optimizer/{index}/{name}": value for name, value in state.items()}
        self.folder.write((tensors, {"step": pl_module.steps_done}))
