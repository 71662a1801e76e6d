"""A job as Hydra composed it, and its execution in whichever process takes it."""

import gc
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

from gpricing.errors import ConfigError, GPricingError, out_of_memory
from gpricing.storage import write_text
from lightning_modules.launch import sweep
from lightning_modules.launch.job import FAILURE_FILE, AlreadyFinished, Job
from lightning_modules.launch.settings import Config
from lightning_modules.launch.threads import threads_of, using_threads


class Refused(Exception):
    """A job's folder holds other work than the command asks for, so the command must stop."""


@dataclass(frozen=True)
class Request:
    """Plain values, which can be sent to another process.

    Attributes:
        config: None if the settings are invalid, and then ``fault`` says why.
        sweep: The sweep that the folder belongs to, also when the job is resumed by itself.
        in_sweep: Whether the command runs that sweep.
    """

    config: Config | None
    fault: str | None
    folder: Path
    overrides: list[str]
    sweep: Path | None
    in_sweep: bool


def describe(error: Exception) -> str:
    """One message for a fault of the user's, and a traceback for one of ours."""
    if isinstance(error, GPricingError):
        return f"Error: {error}"
    if advice := out_of_memory(error):
        return f"Error: {advice}"
    return "".join(traceback.format_exception(error))


def import_task(name: str) -> ModuleType:
    module = f"lightning_modules.tasks.{name}"
    if "pytorch_lightning" in sys.modules:
        return import_module(module)
    # Torch and Lightning make a million lasting objects, which the collector would scan many times.
    gc.disable()
    try:
        return import_module(module)
    finally:
        gc.freeze()
        gc.enable()


def execute(request: Request, on_accepted: Callable[[], object] | None = None) -> None:
    """Run one job. In a sweep, its failure is recorded and the others go on."""
    folder, job, failure = request.folder, None, request.fault
    try:
        if request.config is not None:
            job = Job(request.config, folder, request.overrides, request.sweep)
            job.on_accepted = on_accepted
            if request.in_sweep and job.distributed:
                raise ConfigError(sweep.NO_DDP)
            with job:
                task = import_task(request.config["task"])
                job.check_devices()
                with using_threads(threads_of(request.config)):
                    task.run(job)
    except AlreadyFinished:
        print(f"{folder} is already finished, with these settings and inputs.")
    except Exception as error:
        failure = describe(error)
    if failure and request.sweep:
        ours = (job.claimed and not job.finished) if job else not (folder / "config.yaml").exists()
        if ours:
            with suppress(GPricingError):
                write_text(folder / FAILURE_FILE, failure + "\n")
        elif request.in_sweep:
            # The fault is the command's. The folder's job, finished or live, stays as it is.
            raise Refused(failure)
    if request.sweep and (job is None or job.is_main):
        # Each job does this, so that the summary outlives the process that submitted the sweep.
        with suppress(GPricingError):
            sweep.write_summary(request.sweep)
            if not request.in_sweep and job and job.claimed and not failure:
                sweep.join_windows(request.sweep, job.console)
    if failure and not request.in_sweep:
        sys.exit(failure)
    if failure:
        print(failure, file=sys.stderr)
