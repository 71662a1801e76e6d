"""Weights & Biases, kept at arm's length: nothing that goes wrong there stops a run."""

import io
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rich.console import Console

from lightning_modules.launch.settings import Config


class Tracker:
    """One W&B run. Every method does nothing until :meth:`start` has opened it."""

    def __init__(self, config: Config, folder: Path, sweep: Path | None, console: Console) -> None:
        self.config, self.folder, self.sweep, self.console = config, folder, sweep, console
        self.run: Any = None
        self._stages: set[str] = set()
        self._warned = False

    def start(self, job_type: str | None = None) -> None:
        if self.config["logger"]["name"] != "wandb":
            return
        import wandb

        in_sweep = self.sweep is not None and self.sweep != self.folder
        name = f"{self.folder.parent.name}/{self.folder.name}" if in_sweep else self.folder.name
        # With no mode, wandb follows its own settings, such as those of `wandb offline`.
        modes: list[Any] = [os.environ.get("WANDB_MODE") or None, "offline"]
        for mode in dict.fromkeys(modes):
            try:
                with _no_prompt():
                    self.run = wandb.init(
                        project=self.config["logger"]["project"],
                        entity=self.config["logger"]["entity"],
                        name=name,
                        group=self.sweep.name if self.sweep else None,
                        job_type=job_type or self.config["task"],
                        config=self.config,
                        dir=self.folder,
                        mode=mode,
                        reinit="create_new",
                        settings=wandb.Settings(console="off", quiet=True),
                    )
            except Exception as error:
                self.console.print(_why_not(error, mode))
            else:
                return

    def log_curve(self, stage: str, row: Mapping[str, float]) -> None:
        """Log a row of a stage's curves against that stage's own step."""

        def log(run: Any) -> None:
            if stage not in self._stages:
                self._stages.add(stage)
                run.define_metric(f"{stage}/*", step_metric=f"{stage}/step")
            run.log({f"{stage}/{name}": value for name, value in row.items()})

        self.attempt(log)

    def attempt(self, action: Callable[[Any], object]) -> None:
        """Call ``action`` with the W&B run, and report the first failure."""
        if self.run is None:
            return
        try:
            action(self.run)
        except Exception as error:
            if not self._warned:
                self.console.print(f"W&B failed: {error!r}. The files in {self.folder} are whole.")
            self._warned = True

    def finish(self, failed: bool) -> None:
        self.attempt(lambda run: run.finish(exit_code=int(failed)))
        self.run = None


def close_service() -> None:
    """Let W&B finish its writing. It does so itself on exit, but not in a worker's process."""
    if wandb := sys.modules.get("wandb"):
        with suppress(Exception):
            wandb.teardown()


@contextmanager
def _no_prompt() -> Iterator[None]:
    """With no login, wandb asks for one on a terminal, and raises an error elsewhere."""
    stdin, sys.stdin = sys.stdin, io.StringIO()
    try:
        yield
    finally:
        sys.stdin = stdin


def _why_not(error: Exception, mode: str | None) -> str:
    if mode == "offline":
        return f"W&B could not start offline: {error}. The run goes on."
    if re.search("no api key configured|api_key not configured", str(error), re.IGNORECASE):
        return "W&B has no login, so it logs offline. Later: wandb sync."
    return f"W&B could not start online: {error}. It logs offline. Later: wandb sync."
