"""One job and its folder: what every task needs, whatever it trains."""

import logging
import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

import yaml
from filelock import FileLock, Timeout
from rich.console import Console

import gpricing
from gpricing.errors import ConfigError, DataError, StorageError
from gpricing.runs import FORMAT_VERSION, read_config
from gpricing.storage import write_json, write_text
from lightning_modules.launch.settings import OPERATIONAL, Config, is_distributed, settings_of
from lightning_modules.launch.tracker import Tracker

if TYPE_CHECKING:
    from pytorch_lightning import Trainer

    from lightning_modules.launch.ranks import ExitOnSigterm

FAILURE_FILE = "error.txt"
PACKAGES = ("torch", "pytorch-lightning", "hydra-core", "numpy", "pandas", "exchange-calendars")
# Keys under `trainer` that a task turns into callbacks of its own.
READ_BY_TASKS = ("checkpoint_seconds", "callbacks")


class AlreadyFinished(Exception):
    """The folder holds this very job, complete."""


class Job:
    """A context in which a task runs. Entering it claims the folder and writes ``config.yaml``.

    Attributes:
        config: The resolved settings, as plain values.
        claimed: Whether the folder proved to be this job's, and no other process's.
        is_main: Whether this process is the one rank that writes and prints.
        console: Prints on the main rank only. Markup is off, so paths stay text.
    """

    def __init__(
        self, config: Config, folder: Path, overrides: list[str], sweep: Path | None = None
    ) -> None:
        self.config, self.folder, self.sweep = config, folder, sweep
        self.claimed = False
        self.distributed = is_distributed(config["trainer"])
        ranks = ("RANK", "LOCAL_RANK", "SLURM_PROCID", "NODE_RANK")
        self.is_main = not self.distributed or all(os.environ.get(r, "0") == "0" for r in ranks)
        self.console = Console(
            quiet=not self.is_main, markup=False, highlight=False, emoji=False, soft_wrap=True
        )
        self.tracker = Tracker(config, folder, sweep, self.console)
        self._records: dict[str, Any] = {"overrides": overrides, "inputs": None}
        self._lock = FileLock(folder / ".lock", blocking=False)
        self._sigterm: ExitOnSigterm | None = None

    def __enter__(self) -> Self:
        if not self.is_main:
            return self
        try:
            self._lock.acquire()
        except Timeout:
            raise StorageError(f"{self.folder}: another process is running this job") from None
        except OSError as error:
            raise StorageError(f"{self.folder}: cannot write: {error.strerror}") from error
        try:
            self._claim()
        except BaseException:
            self._lock.release()
            raise
        self.claimed = True
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.tracker.finish(failed=error is not None)
        self._lock.release()
        if self._sigterm is not None:
            self._sigterm.close()
        if isinstance(error, SystemExit):
            from pytorch_lightning.utilities.exceptions import SIGTERMException

            from lightning_modules.launch.ranks import SIGTERM_EXIT

            # Lightning would exit with 0, which a scheduler reads as success.
            if isinstance(error, SIGTERMException):
                self._announce_stop()
                raise SystemExit(SIGTERM_EXIT) from None

    @property
    def finished(self) -> bool:
        return (self.folder / "metrics.json").is_file()

    def record_inputs(self, hashes: Mapping[str, str]) -> None:
        """Call this once the inputs are read, and before any training.

        It refuses inputs other than those that the folder's earlier work used, ends a job
        that is already finished, and starts W&B if that was asked for.
        """
        if not self.is_main:
            return
        before = self._records["inputs"]
        if before is not None and before != hashes:
            changed = sorted(k for k in {*before, *hashes} if before.get(k) != hashes.get(k))
            raise DataError(
                f"{self.config['data']['dir']}: {', '.join(changed)} changed since {self.folder} "
                "was started. Restore the data, or start a new run in another folder."
            )
        if self.finished:
            raise AlreadyFinished
        self._records["inputs"] = dict(hashes)
        self._write_config()
        self.tracker.start()

    def trainer(self, **arguments: Any) -> "Trainer":
        """A Trainer on the configured devices. By default it logs to CSV, and to W&B if started."""
        from lightning_fabric.plugins.environments import LightningEnvironment
        from lightning_fabric.utilities.exceptions import MisconfigurationException
        from pytorch_lightning import Trainer
        from pytorch_lightning.loggers import CSVLogger, Logger, WandbLogger
        from pytorch_lightning.strategies import DDPStrategy

        from lightning_modules.launch.ranks import ExitOnSigterm, check_tasks, cluster_environment

        _quieten_lightning()
        settings = {k: v for k, v in self.config["trainer"].items() if k not in READ_BY_TASKS}
        environment = cluster_environment() if self.distributed else LightningEnvironment()
        if self.distributed:
            settings["strategy"] = DDPStrategy(find_unused_parameters=True, broadcast_buffers=False)
        if "logger" not in arguments:
            loggers: list[Logger] = [CSVLogger(self.folder, name="logs")]
            if self.tracker.run is not None:
                loggers.append(WandbLogger(experiment=self.tracker.run))
            arguments["logger"] = loggers
        own = {
            "plugins": environment,
            "default_root_dir": self.folder,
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
        if self.distributed:
            check_tasks(trainer, environment)
            self._sigterm = self._sigterm or ExitOnSigterm(self._announce_stop)
            self._sigterm.cover(trainer)
        return trainer

    def finish(self, metrics: Mapping[str, Any]) -> None:
        """Write ``metrics.json``, which marks the job as complete. Write all else before it."""
        if self.is_main:
            write_json(self.folder / "metrics.json", metrics, FORMAT_VERSION)

    def _announce_stop(self) -> None:
        self.console.show_cursor()
        self.console.print(f"Stopped by SIGTERM. Carry on with resume={self.folder}")

    def _claim(self) -> None:
        stored = read_config(self.folder) if (self.folder / "config.yaml").is_file() else None
        # A job that never got as far as reading its inputs left nothing to protect.
        if stored is None or stored["inputs"] is None:
            self._write_config()
        else:
            self._take_up(stored)
        (self.folder / FAILURE_FILE).unlink(missing_ok=True)

    def _take_up(self, stored: Config) -> None:
        old, new = settings_of(stored, OPERATIONAL), settings_of(self.config, OPERATIONAL)
        if changes := [k for k in sorted(old) if k in new and old[k] != new[k]]:
            listed = "; ".join(f"{k} was {old[k]!r}, not {new[k]!r}" for k in changes[:4])
            advice = "Choose another output."
            if self.sweep and changes == ["seed"]:
                advice = (
                    "To add seeds to a sweep, type the whole range, as in seed=0..3. "
                    "Otherwise choose another output."
                )
            raise ConfigError(f"{self.folder} holds a run with other settings: {listed}. {advice}")
        self._records = {key: stored[key] for key in self._records}
        for leftover in self.folder.rglob(".*.partial.*"):
            with suppress(OSError):
                leftover.unlink()

    def _write_config(self) -> None:
        versions = {"gpricing": gpricing.__version__} | {p: metadata.version(p) for p in PACKAGES}
        document = {"format_version": FORMAT_VERSION, **self.config, **self._records}
        text = yaml.safe_dump(
            document | {"versions": versions}, sort_keys=False, allow_unicode=True
        )
        write_text(self.folder / "config.yaml", text)


def _quieten_lightning() -> None:
    """A run builds several Trainers, and each would repeat its banner and its tips."""
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    for message in (".*does not have many workers", ".*LeafSpec", ".*`srun` command is available"):
        warnings.filterwarnings("ignore", message)
