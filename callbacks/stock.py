"""Callbacks that the user names with ``+trainer.callbacks=[{_target_:CLASS,...}]``."""

from collections.abc import Mapping, Sequence
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from pytorch_lightning.callbacks import Callback, Checkpoint, ProgressBar

from gpricing.errors import ConfigError

EXAMPLE = (
    "+trainer.callbacks=[{_target_:pytorch_lightning.callbacks.EarlyStopping,monitor:val_mae}]"
)


def stock_callbacks(trainer: Mapping[str, Any]) -> list[Callback]:
    """New instances, so that each fit starts with a fresh state."""
    listed = trainer.get("callbacks") or []
    if not (
        isinstance(listed, list) and all(isinstance(c, dict) and "_target_" in c for c in listed)
    ):
        raise ConfigError(f"trainer.callbacks is {listed!r}; give a list, as in '{EXAMPLE}'")
    callbacks = []
    for settings in listed:
        try:
            callback = instantiate(settings, _convert_="all")
        except InstantiationException as error:
            cause = error.__cause__ or error
            raise ConfigError(f"trainer.callbacks: cannot make {settings}: {cause}") from error
        if not isinstance(callback, Callback):
            raise ConfigError(
                f"trainer.callbacks: {settings['_target_']} is not a pytorch_lightning Callback"
            )
        callbacks.append(callback)
    return callbacks


def with_stock_callbacks(trainer: Mapping[str, Any], ours: Sequence[Callback]) -> dict[str, Any]:
    """A Trainer's arguments for both kinds. Lightning refuses some unless they are switched on."""
    stock = stock_callbacks(trainer)
    return {
        "callbacks": [*ours, *stock],
        "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in stock),
        "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in stock),
    }
