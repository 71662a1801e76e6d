"""Weights & Biases, kept at arm's length: nothing that goes wrong there stops a run."""

import netrc
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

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

        mode: Any = os.environ.get("WANDB_MODE", "online")
        if mode == "online" and not _logged_in():
            self.console.print("W&B has no login, so it logs offline. Later: wandb sync.")
            mode = "offline"
        in_sweep = self.sweep is not None and self.sweep != self.folder
        name = f"{self.folder.parent.name}/{self.folder.name}" if in_sweep else self.folder.name
        attempts: list[Any] = [mode, "offline"] if mode == "online" else [mode]
        for attempt in attempts:
            try:
                self.run = wandb.init(
                    project=self.config["logger"]["project"],
                    entity=self.config["logger"]["entity"],
                    name=name,
                    group=self.sweep.name if self.sweep else None,
                    job_type=job_type or self.config["task"],
                    config=self.config,
                    dir=self.folder,
                    mode=attempt,
                    reinit="create_new",
                    settings=wandb.Settings(console="off", quiet=True),
                )
            except Exception as error:
                self.console.print(f"W&B could not start {attempt}: {error}. The run goes on.")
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


def _logged_in() -> bool:
    """Look for a key without asking the service, which would prompt or raise."""
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    import wandb

    host = urlparse(wandb.setup().settings.base_url).netloc
    try:
        return netrc.netrc(os.environ.get("NETRC")).authenticators(host) is not None
    except (OSError, netrc.NetrcParseError):
        return False
