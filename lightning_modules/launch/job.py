"""One job and its folder: what every task needs, whatever it trains."""

import os
import signal
from collections.abc import Callable, Mapping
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
INTERRUPT_EXIT, SIGTERM_EXIT = 128 + signal.SIGINT, 128 + signal.SIGTERM
PACKAGES = ("torch", "pytorch-lightning", "hydra-core", "numpy", "pandas", "exchange-calendars")


class AlreadyFinished(Exception):
    """The folder holds this very job, complete."""


class Job:
    """A context in which a task runs. Entering it claims the folder and writes ``config.yaml``.

    Attributes:
        config: The resolved settings, as plain values, with the precision that is really used.
        claimed: Whether the folder proved to be this job's, and no other process's.
        is_main: Whether this process is the one rank that writes and prints.
        on_accepted: Called once the folder has accepted the settings and the inputs.
        console: Prints on the main rank only. Markup is off, so paths stay text.
    """

    def __init__(
        self, config: Config, folder: Path, overrides: list[str], sweep: Path | None = None
    ) -> None:
        self.config, self.folder, self.sweep = config, folder, sweep
        self.claimed = False
        self.distributed = is_distributed(config["trainer"])
        self.is_main = not self.distributed or is_first_rank()
        self.on_accepted: Callable[[], object] | None = None
        self.console = Console(
            quiet=not self.is_main, markup=False, highlight=False, emoji=False, soft_wrap=True
        )
        self.tracker = Tracker(config, folder, sweep, self.console)
        self._records: dict[str, Any] = {"overrides": overrides, "inputs": None}
        self._asked, self._precision_note = config, ""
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

            # Lightning turns Ctrl-C into a silent exit.
            if isinstance(error.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            # Lightning would exit with 0, which a scheduler reads as success.
            if isinstance(error, SIGTERMException):
                self._announce_stop()
                raise SystemExit(SIGTERM_EXIT) from None

    @property
    def finished(self) -> bool:
        return (self.folder / "metrics.json").is_file()

    def check_devices(self) -> None:
        """Refuse a GPU that cannot run, and use float32 where bfloat16 would be emulated."""
        from lightning_modules.launch.devices import checked_devices, precision_note

        trainer = self.config["trainer"]
        if note := precision_note(trainer, checked_devices(trainer)):
            # config.yaml keeps what was asked for, which another node may be able to do.
            self.config = self.config | {"trainer": trainer | {"precision": "32-true"}}
            self._precision_note = note
            self.console.print(note)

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
        if self.on_accepted is not None:
            self.on_accepted()
        if self.finished:
            raise AlreadyFinished
        self._records["inputs"] = dict(hashes)
        self._write_config()
        self.tracker.start()

    def trainer(self, **arguments: Any) -> "Trainer":
        """A Trainer on the configured devices. By default it logs to CSV, and to W&B if started."""
        from lightning_modules.launch.ranks import (
            ExitOnSigterm,
            leave_signals,
            scheduler_has_sigterm,
        )
        from lightning_modules.launch.trainer import build_trainer

        trainer = build_trainer(self.config["trainer"], self.folder, self.tracker.run, arguments)
        if scheduler_has_sigterm():
            leave_signals(trainer)
        elif self.distributed:
            self._sigterm = self._sigterm or ExitOnSigterm(self._announce_stop)
            self._sigterm.cover(trainer)
        return trainer

    def finish(self, metrics: Mapping[str, Any]) -> None:
        """Write ``metrics.json``, which marks the job as complete. Write all else before it."""
        if self._precision_note:
            metrics = {**metrics, "notes": [*metrics.get("notes", []), self._precision_note]}
        if self.is_main:
            write_json(self.folder / "metrics.json", metrics, FORMAT_VERSION)

    def _announce_stop(self) -> None:
        self.console.show_cursor()
        self.console.print(f"Stopped by SIGTERM. Carry on with resume={self.sweep or self.folder}")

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
        document = {"format_version": FORMAT_VERSION, **self._asked, **self._records}
        text = yaml.safe_dump(
            document | {"versions": versions}, sort_keys=False, allow_unicode=True
        )
        write_text(self.folder / "config.yaml", text)


def is_first_rank() -> bool:
    ranks = ("RANK", "LOCAL_RANK", "SLURM_PROCID", "NODE_RANK")
    return all(os.environ.get(rank, "0") == "0" for rank in ranks)
