"""The processes of a distributed job: who starts them, and how they stop."""

import os
import signal
from collections.abc import Callable
from types import FrameType

from lightning_fabric.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from pytorch_lightning import Trainer

from gpricing.errors import ConfigError
from lightning_modules.launch.job import SIGTERM_EXIT


def cluster_environment() -> ClusterEnvironment | None:
    """Who starts the ranks in a SLURM job. None leaves the choice to Lightning."""
    if TorchElasticEnvironment.detect() or not SLURMEnvironment.detect():
        return None
    if int(os.environ["SLURM_NTASKS"]) == 1 or not _under_srun():
        return LightningEnvironment()
    try:
        # Requeueing is left to the scheduler, since a job finds its own checkpoints.
        return SLURMEnvironment(auto_requeue=False)
    except RuntimeError as error:
        raise ConfigError(str(error)) from error


def _under_srun() -> bool:
    """sbatch sets SLURM_NTASKS too, but starts one process. Only srun's tasks have a step."""
    return "SLURM_STEP_ID" in os.environ or "SLURM_STEPID" in os.environ


def check_tasks(trainer: Trainer, environment: ClusterEnvironment | None) -> None:
    """Refuse SLURM tasks that would leave devices idle, or wait for ranks that never start."""
    if environment is None:
        return
    tasks = int(os.environ["SLURM_NTASKS"])
    nodes = int(os.environ.get("SLURM_NNODES", trainer.num_nodes)) if tasks > 1 else 1
    if nodes > 1 and not _under_srun():
        raise ConfigError(
            f"The SLURM job has {nodes} nodes, but only srun can start ranks on the others. "
            "Put srun before the command."
        )
    if trainer.num_nodes != nodes or tasks not in (1, trainer.num_devices * nodes):
        raise ConfigError(
            f"SLURM started {tasks} task(s) on {nodes} node(s), but the trainer has "
            f"{trainer.num_devices} device(s) on each of {trainer.num_nodes}. Start one task a "
            "device with srun, and set trainer.devices and trainer.num_nodes to match."
        )


def scheduler_has_sigterm() -> bool:
    """Whether submitit runs this job.

    On pre-emption it ignores SIGTERM, and requeues the job on the SIGUSR2 that follows. A job
    that exits on the first signal is never requeued.
    """
    return getattr(signal.getsignal(signal.SIGTERM), "__module__", "").startswith("submitit.")


def leave_signals(trainer: Trainer) -> None:
    # Lightning has no switch for this, and runs its own handler before any other.
    trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]


class ExitOnSigterm:
    """Ends this rank, and those that it started, with no exchange between them.

    Lightning's handler broadcasts from inside the signal, which deadlocks against the
    collective that another rank is in. Nothing is saved on SIGTERM, so nothing is lost.
    """

    def __init__(self, announce: Callable[[], object]) -> None:
        self.announce = announce
        self.kills: list[Callable[[int], object]] = []
        self.previous = signal.signal(signal.SIGTERM, self._exit)

    def cover(self, trainer: Trainer) -> None:
        leave_signals(trainer)
        if trainer.strategy.launcher is not None:
            self.kills.append(trainer.strategy.launcher.kill)

    def close(self) -> None:
        signal.signal(signal.SIGTERM, self.previous)

    def _exit(self, number: int, frame: FrameType | None) -> None:
        try:
            for kill in self.kills:
                kill(getattr(signal, "SIGKILL", number))
            self.announce()
        finally:
            os._exit(SIGTERM_EXIT)
