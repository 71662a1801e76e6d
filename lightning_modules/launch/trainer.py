"""A Lightning Trainer from a job's ``trainer`` settings."""

import logging
import warnings
from pathlib import Path
from typing import Any

from lightning_fabric.plugins.environments import LightningEnvironment
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning import Trainer
from pytorch_lightning.loggers import CSVLogger, Logger, WandbLogger
from pytorch_lightning.strategies import DDPStrategy

from gpricing.errors import ConfigError
from lightning_modules.launch.ranks import check_tasks, cluster_environment
from lightning_modules.launch.settings import Config, is_distributed

# Keys under `trainer` that are not passed on to Lightning.
OUR_KEYS = ("checkpoint_seconds", "callbacks", "threads")


def build_trainer(
    block: Config, folder: Path, wandb_run: Any, arguments: dict[str, Any]
) -> Trainer:
    """``block`` holds the user's settings, and ``arguments`` the task's."""
    _quieten_lightning()
    distributed = is_distributed(block)
    settings = {k: v for k, v in block.items() if k not in OUR_KEYS}
    environment = cluster_environment() if distributed else LightningEnvironment()
    if distributed:
        settings["strategy"] = DDPStrategy(find_unused_parameters=True, broadcast_buffers=False)
    if "logger" not in arguments:
        loggers: list[Logger] = [CSVLogger(folder, name="logs")]
        if wandb_run is not None:
            loggers.append(WandbLogger(experiment=wandb_run))
        arguments["logger"] = loggers
    own = {
        "plugins": environment,
        "default_root_dir": folder,
        "enable_checkpointing": False,
        "enable_model_summary": False,
        **arguments,
    }
    if taken := sorted((settings.keys() & own.keys()) - {"precision"}):
        raise ConfigError(f"The run sets trainer.{taken[0]} itself, so leave it out")
    try:
        trainer = Trainer(**settings | own)
    except MisconfigurationException as error:
        raise ConfigError(f"The trainer settings do not fit this machine: {error}") from error
    except (TypeError, ValueError) as error:
        raise ConfigError(f"The trainer settings are invalid: {error}") from error
    if distributed:
        check_tasks(trainer, environment)
    return trainer


def _quieten_lightning() -> None:
    """A run builds several Trainers, and each would repeat its banner and its tips."""
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    for message in (".*does not have many workers", ".*LeafSpec", ".*`srun` command is available"):
        warnings.filterwarnings("ignore", message)
