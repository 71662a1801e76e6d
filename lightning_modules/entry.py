"""The Hydra entry point behind ``python train.py`` and ``gpricing-train``."""

import os
import re
import shlex
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import CompactHydraException
from hydra.types import RunMode
from omegaconf import DictConfig

from gpricing.errors import ConfigError, GPricingError, StorageError
from lightning_modules.launch import sweep
from lightning_modules.launch.arguments import path_of, rewrite
from lightning_modules.launch.earlier import with_first_defaults
from lightning_modules.launch.job import INTERRUPT_EXIT, is_first_rank
from lightning_modules.launch.launchers import handle_launcher_error
from lightning_modules.launch.parallel.local import run_locally
from lightning_modules.launch.replay import SWEEP_FILE, key_of
from lightning_modules.launch.request import Refused, Request, describe, execute
from lightning_modules.launch.settings import check_split_key, config_folder, job_config
from lightning_modules.launch.threads import threads_of
from lightning_modules.launch.usage import program, take_flags

# The jobs that Hydra has composed for our own pool of workers.
_queued: list[Request] = []


def run_job(composed: DictConfig) -> None:
    """Hydra's task: run one job, or queue it if it is part of a sweep with no launcher."""
    state = HydraConfig.get()
    folder = Path(state.runtime.output_dir).resolve()
    overrides = list(state.overrides.task)
    in_sweep = state.mode == RunMode.MULTIRUN
    sweep_folder = Path(state.sweep.dir).resolve() if in_sweep else sweep.sweep_of(folder)
    try:
        config, fault = job_config(composed, overrides, folder), None
        config = with_first_defaults(config, overrides, folder, sweep_folder if in_sweep else None)
        threads_of(config)
    except Exception as error:
        config, fault = None, describe(error)
    request = Request(config, fault, folder, overrides, sweep_folder, in_sweep)
    if in_sweep and _left_to_us(HydraConfig.instance().cfg):
        # Hydra has made the folder, and the job may never start.
        with suppress(OSError):
            folder.rmdir()
        _queued.append(request)
        return
    try:
        execute(request)
    except Refused as refusal:
        # Hydra would catch an exception, and go on to the next job.
        if sweep.abandon():
            sys.exit(str(refusal))
        raise


def _left_to_us(config: Any) -> bool:
    """Whether no launcher was chosen, and nothing needs Hydra to be there while a job runs."""
    state = config.hydra
    chosen = any(key_of(override) == "hydra/launcher" for override in state.overrides.hydra)
    plain = all(state.runtime.choices[f"hydra/{p}"] == "basic" for p in ("launcher", "sweeper"))
    wrapped = state.job.env_set or state.job.chdir or len(state.callbacks) > 1
    return plain and not chosen and not wrapped


def _run_hydra() -> None:
    """Have Hydra raise its errors rather than print them, and word those of the user's making."""
    asked_for_traceback = os.environ.get("HYDRA_FULL_ERROR") == "1"
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        hydra.main(str(config_folder()), "config", version_base="1.3")(run_job)()
    except CompactHydraException as error:
        sweep.restore_command()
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
    except Exception as error:
        if asked_for_traceback or not handle_launcher_error(error, sweep.SweepWatcher.folder):
            raise
    finally:
        if not asked_for_traceback:
            del os.environ["HYDRA_FULL_ERROR"]


def _run(workers: int | None) -> bool:
    """Run the command line's jobs. False if one of a sweep's did not finish."""
    _queued.clear()
    try:
        _run_hydra()
        if _queued:
            run_locally(list(_queued), workers)
    except Refused:
        sweep.abandon()
        raise
    finally:
        complete = sweep.conclude()
    return complete


def _interrupted() -> NoReturn:
    folder = path_of("output", sys.argv[1:])
    begun = folder and any((folder / name).is_file() for name in ("config.yaml", SWEEP_FILE))
    hint = f" Carry on with: {program()} {shlex.quote(f'resume={folder}')}" if begun else ""
    if is_first_rank():
        print(f"Interrupted.{hint}", file=sys.stderr)
    sys.exit(INTERRUPT_EXIT)


def main() -> None:
    try:
        arguments, workers = take_flags(sys.argv[1:])
        sys.argv[1:] = rewrite(arguments)
        if workers is not None and any(key_of(a) == "hydra/launcher" for a in arguments):
            raise ConfigError("A launcher sets its own number of workers, so leave --workers out")
        complete = _run(workers)
    except KeyboardInterrupt:
        _interrupted()
    except Refused as refusal:
        sys.exit(str(refusal))
    except GPricingError as error:
        sys.exit(f"Error: {error}")
    except MemoryError as error:
        sys.exit(describe(error))
    if not complete:
        sys.exit(1)
