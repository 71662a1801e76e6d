"""One progress bar over all stages, and the estimate of the run's time."""

import time
from collections.abc import Callable
from typing import Any, ClassVar

from pytorch_lightning import Callback, Trainer
from rich import progress
from rich.console import Console

# The first step pays for start-up. The estimate times those after it, up to either limit.
TIMED_STEPS, TIMED_SECONDS = 30, 3.0


def spell_duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s"


class Progress(Callback):
    """Shared by a run's stages. ``earlier`` is the steps of the stages that are over.

    Attributes:
        listener: In a worker of a parallel sweep, takes the stage, the steps done and their
            total, in place of the bar.
    """

    listener: ClassVar[Callable[[str, int, int], None] | None] = None

    def __init__(self, console: Console, total: int) -> None:
        self.console, self.total, self.earlier = console, total, 0
        self.bar = progress.Progress(
            progress.TextColumn("{task.description}"),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            console=console,
            transient=True,
            refresh_per_second=2,
            disable=Progress.listener is not None or not console.is_terminal,
        )
        self.task = self.bar.add_task("", total=total)
        self.times: list[float] | None = []

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        self.bar.update(self.task, description=pl_module.stage)
        self.bar.start()
        if self.times:
            self.times = []

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, *args: Any) -> None:
        done = self.earlier + pl_module.steps_done
        self.bar.update(self.task, completed=done)
        if Progress.listener is not None:
            Progress.listener(pl_module.stage, done, self.total)
        if self.times is None:
            return
        self.times.append(time.monotonic())
        steps, seconds = len(self.times) - 1, self.times[-1] - self.times[0]
        if steps >= min(TIMED_STEPS, max(pl_module.phase.steps - 1, 1)) or seconds >= TIMED_SECONDS:
            left = spell_duration((self.total - done) * seconds / steps)
            self.console.print(
                f"Time estimate: about {left} for {self.total - done:,} more steps "
                f"at {seconds / steps:.3g} s each."
            )
            self.times = None

    def on_train_end(self, trainer: Trainer, pl_module: Any) -> None:
        self.close()

    def on_exception(self, trainer: Trainer, pl_module: Any, exception: BaseException) -> None:
        self.close()

    def close(self) -> None:
        if not self.bar.disable:
            self.bar.stop()
