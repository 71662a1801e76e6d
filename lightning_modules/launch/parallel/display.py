"""What parallel jobs print, with the job's name on every line, above one bar for each."""

import sys
import time
from types import TracebackType
from typing import Self

from rich import progress
from rich.console import Console

# A job's lines are held until it has been quiet for this long, so that they appear together.
QUIET_SECONDS = 0.3


class Display:
    def __init__(self, n_jobs: int) -> None:
        self.console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
        self.bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            console=self.console,
            transient=True,
            # Workers are forked from this process, so it keeps to one thread and its own streams.
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self.whole = self.bars.add_task("jobs", total=n_jobs)
        self.n_jobs, self.n_ended = n_jobs, 0
        self.tasks: dict[str, progress.TaskID] = {}
        self.shares: dict[str, float] = {}
        self.held: dict[tuple[str, str], str] = {}
        self.heard_at: dict[str, float] = {}

    def __enter__(self) -> Self:
        if self.console.is_terminal:
            self.bars.start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        for job in self.heard_at:
            self._print(job, everything=True)
        if self.console.is_terminal:
            self.bars.stop()

    def write(self, job: str, stream: str, text: str) -> None:
        self.held[job, stream] = self.held.get((job, stream), "") + text
        self.heard_at[job] = time.monotonic()

    def step(self, job: str, stage: str, done: int, total: int) -> None:
        if job not in self.tasks:
            self.tasks[job] = self.bars.add_task("", total=total, completed=done)
        self.bars.update(self.tasks[job], description=f"[{job}] {stage}", completed=done)
        self.shares[job] = done / total

    def end(self, job: str, outcome: str) -> None:
        self._print(job, everything=True)
        if job in self.tasks:
            self.bars.remove_task(self.tasks.pop(job))
        self.shares.pop(job, None)
        self.n_ended += 1
        self.console.print(f"Job {job} {outcome}. {self.n_ended} of {self.n_jobs} jobs are over.")

    def refresh(self) -> None:
        for job, heard_at in self.heard_at.items():
            if time.monotonic() - heard_at >= QUIET_SECONDS:
                self._print(job, everything=False)
        if self.console.is_terminal:
            done = self.n_ended + sum(self.shares.values())
            self.bars.update(self.whole, completed=done, refresh=True)

    def _print(self, job: str, everything: bool) -> None:
        for stream in ("stdout", "stderr"):
            text = self.held.pop((job, stream), "")
            if not everything:
                text, _, self.held[job, stream] = text.rpartition("\n")
            if lines := "\n".join(f"[{job}] {line}".rstrip() for line in text.splitlines()):
                # On a terminal, text that bypassed the console would tear the bars.
                if stream == "stdout" or (self.console.is_terminal and sys.stderr.isatty()):
                    self.console.print(lines)
                else:
                    print(lines, file=sys.stderr, flush=True)
