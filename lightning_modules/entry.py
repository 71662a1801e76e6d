"""The Hydra entry point behind ``python train.py`` and ``gpricing-train``."""

import os
import re
import sys
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import CompactHydraException
from hydra.types import RunMode
from omegaconf import DictConfig

from gpricing.errors import ConfigError, GPricingError, StorageError
from gpricing.storage import write_text
from lightning_modules.launch import sweep
from lightning_modules.launch.arguments import rewrite
from lightning_modules.launch.job import FAILURE_FILE, AlreadyFinished, Job
from lightning_modules.launch.settings import check_split_key, config_folder, job_config


class Refused(Exception):
    """Carries a job's message from a launcher's worker to the process that submitted it."""


def run_job(composed: DictConfig) -> None:
    """One job. In a sweep, its failure is recorded and the others go on."""
    state = HydraConfig.get()
    folder = Path(state.runtime.output_dir).resolve()
    overrides = list(state.overrides.task)
    in_sweep = state.mode == RunMode.MULTIRUN
    sweep_folder = Path(state.sweep.dir).resolve() if in_sweep else sweep.sweep_of(folder)
    job, failure = None, None
    try:
        config = job_config(composed, overrides, folder)
        job = Job(config, folder, overrides, sweep_folder)
        if in_sweep and job.distributed:
            raise ConfigError(sweep.NO_DDP)
        with job:
            import_module(f"lightning_modules.tasks.{config['task']}").run(job)
    except AlreadyFinished:
        print(f"{folder} is already finished, with these settings and inputs.")
    except Exception as error:
        failure = f"Error: {error}" if isinstance(error, GPricingError) else traceback.format_exc()
    if failure and sweep_folder:
        ours = (job.claimed and not job.finished) if job else not (folder / "config.yaml").exists()
        if ours:
            with suppress(GPricingError):
                write_text(folder / FAILURE_FILE, failure + "\n")
        elif in_sweep:
            # The fault is the command's. The folder's job, finished or live, stays as it is.
            if sweep.abandon():
                sys.exit(failure)
            raise Refused(failure)
    if sweep_folder and (job is None or job.is_main):
        # Each job does this, so that the summary outlives the process that submitted the sweep.
        with suppress(GPricingError):
            sweep.write_summary(sweep_folder)
            if not in_sweep and job and job.claimed and not failure:
                sweep.join_windows(sweep_folder, job.console)
    if failure and not in_sweep:
        sys.exit(failure)
    if failure:
        print(failure, file=sys.stderr)


def _run_hydra() -> None:
    """Have Hydra raise its errors rather than print them, and word those of the user's making."""
    asked_for_traceback = os.environ.get("HYDRA_FULL_ERROR") == "1"
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        hydra.main(str(config_folder()), "config", version_base="1.3")(run_job)()
    except CompactHydraException as error:
        if asked_for_traceback:
            raise
        if key := re.match(r"Could not override 'split\.(\w+)'", str(error)):
            check_split_key(key[1])
        raise ConfigError(f"{error}\n{error.__cause__ or ''}".strip()) from error
    except OSError as error:
        if asked_for_traceback or error.filename is None:
            raise
        in_the_way = isinstance(error, FileExistsError | NotADirectoryError)
        reason = "a file is in the way; output must be a folder" if in_the_way else error.strerror
        raise StorageError(f"{error.filename}: {reason}") from error
    finally:
        if not asked_for_traceback:
            del os.environ["HYDRA_FULL_ERROR"]


def main() -> None:
    try:
        sys.argv[1:] = rewrite(sys.argv[1:])
        try:
            _run_hydra()
        finally:
            complete = sweep.conclude()
    except Refused as refusal:
        sys.exit(str(refusal))
    except GPricingError as error:
        sys.exit(f"Error: {error}")
    if not complete:
        sys.exit(1)
