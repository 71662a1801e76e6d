"""The start and the end of a sweep, in the process where it was typed."""

import sys
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

from hydra import compose
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf
from rich.console import Console

from gpricing.errors import StorageError
from gpricing.storage import write_bytes, write_text
from lightning_modules.launch.job import FAILURE_FILE
from lightning_modules.launch.replay import SWEEP_FILE
from lightning_modules.launch.settings import is_distributed
from lightning_modules.launch.summary import (
    failure_of,
    is_finished,
    job_folders,
    join_windows,
    pricing_runs,
    write_summary,
)
from lightning_modules.launch.terminal import print_sweep
from lightning_modules.launch.tracker import Tracker

NO_DDP = (
    "A sweep cannot use several devices a job, since every rank would replay it. Give each job "
    "one device (with trainer=gpu, each job gets a GPU of its own), or start the "
    "runs in turn:\n  for seed in 0 1 2 3 4; do python train.py trainer=ddp seed=$seed; done"
)


class SweepWatcher(Callback):
    """Notes the sweep's folder. Hydra skips its closing callback when a job dies."""

    folder: Path | None = None
    earlier_command: bytes | None = None

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        if any(is_distributed(trainer) for trainer in _trainers(config)):
            sys.exit(f"Error: {NO_DDP}")
        SweepWatcher.folder = Path(OmegaConf.select(config, "hydra.sweep.dir")).resolve()
        SweepWatcher.earlier_command = None
        with suppress(OSError):
            SweepWatcher.earlier_command = (SweepWatcher.folder / SWEEP_FILE).read_bytes()


def _trainers(config: DictConfig) -> list[Any]:
    """The ``trainer`` blocks of a sweep's jobs. ``config`` lacks the overrides that are swept."""
    parser = OverridesParser.create(GlobalHydra.instance().config_loader())
    typed = parser.parse_overrides(list(config.hydra.overrides.task))
    own = [o for o in typed if o.key_or_group.split(".")[0] == "trainer"]
    if not any(o.is_sweep_override() for o in own):
        return [config.trainer]
    choices = [
        [f"{o.get_key_element()}={value}" for value in o.sweep_string_iterator()]
        if o.is_sweep_override()
        else [str(o.input_line)]
        for o in own
    ]
    return [compose("config", list(overrides)).trainer for overrides in product(*choices)]


def sweep_of(job: Path) -> Path | None:
    """The sweep that a job's folder is part of, if any."""
    return job.parent if (job.parent / SWEEP_FILE).is_file() else None


def record_death(job: Path, cause: str) -> None:
    """Record the failure of a job whose process ended before it could do so itself."""
    if not is_finished(job):
        with suppress(StorageError):
            write_text(job / FAILURE_FILE, f"Error: {cause}\n")


def restore_command() -> None:
    """Hydra stores a command before it is checked, and resume= must not replay a refused one."""
    if SweepWatcher.folder is not None and SweepWatcher.earlier_command is not None:
        with suppress(StorageError):
            write_bytes(SweepWatcher.folder / SWEEP_FILE, SweepWatcher.earlier_command)


def abandon() -> bool:
    """Leave this process's sweep without a conclusion. False in a launcher's worker."""
    restore_command()
    folder, SweepWatcher.folder = SweepWatcher.folder, None
    return folder is not None


def conclude() -> bool:
    """Summarise the sweep that this process ran, if any. False if a job did not finish."""
    folder, SweepWatcher.folder = SweepWatcher.folder, None
    if folder is None or not (jobs := job_folders(folder)):
        return True
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    summary = write_summary(folder)
    runs = pricing_runs(jobs)
    print_sweep(console, summary, simulated=any(run.metrics["simulated"] for run in runs))
    join_windows(folder, console)
    open_jobs = [job for job in jobs if not is_finished(job)]
    for job in open_jobs:
        reason = failure_of(job)
        console.print(f"Job {job} failed. {reason}" if reason else f"Job {job} has not finished.")
    console.print(f"Summary: {folder / 'summary.csv'}")
    if runs and runs[0].config["logger"]["name"] == "wandb":
        from gpricing.report.tracking import log_sweep

        config = {key: runs[0].config[key] for key in ("logger", "task")}
        tracker = Tracker(config, folder, folder, console)
        tracker.start(job_type="summary")
        tracker.attempt(lambda wandb_run: log_sweep(wandb_run, runs))
        tracker.finish(failed=bool(open_jobs))
    return not open_jobs
