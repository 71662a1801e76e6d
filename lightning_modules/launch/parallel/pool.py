"""Starts a process for each job as room comes free, and stops them all together."""

import multiprocessing
import signal
import time
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from types import FrameType
from typing import Any

from gpricing.errors import GPricingError
from gpricing.runs import read_config
from lightning_modules.launch.job import SIGTERM_EXIT
from lightning_modules.launch.parallel.display import Display
from lightning_modules.launch.parallel.plan import Plan, seeds_first
from lightning_modules.launch.parallel.worker import work
from lightning_modules.launch.request import Refused, Request
from lightning_modules.launch.sweep import record_death

TICK_SECONDS = 0.25
# How long a job may take to end its step and close its W&B run, before it is killed.
GRACE_SECONDS = 10


@dataclass
class Worker:
    request: Request
    process: BaseProcess
    pipe: Connection
    gpu: str | None


class Pool:
    """Runs the jobs.

    Attributes:
        unchecked: The folders that hold earlier work and have not yet accepted this command.
            No new job starts before they have, so a refused command leaves the sweep as it was.
    """

    def __init__(self, requests: list[Request], plan: Plan, start_method: str) -> None:
        self.plan, self.sweep = plan, requests[0].sweep
        self.context: Any = multiprocessing.get_context(start_method)
        self.unchecked = {request.folder for request in requests if _has_work(request)}
        self.waiting = sorted(seeds_first(requests), key=lambda r: r.folder not in self.unchecked)
        self.running: list[Worker] = []
        self.display = Display(len(requests))

    def run(self) -> None:
        before = signal.signal(signal.SIGTERM, _raise_exit)
        try:
            with self.display:
                while self.waiting or self.running:
                    self._start_jobs()
                    ends = [end for w in self.running for end in (w.pipe, w.process.sentinel)]
                    wait(ends, TICK_SECONDS)
                    for worker in list(self.running):
                        self._attend(worker)
                    self.display.refresh()
        except SystemExit:
            print(f"Stopped by SIGTERM. Carry on with resume={self.sweep}", flush=True)
            raise
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            self._stop()
            signal.signal(signal.SIGTERM, before)

    def _start_jobs(self) -> None:
        while self.waiting and self.plan.has_room(len(self.running), len(self.waiting)):
            if self.unchecked and self.waiting[0].folder not in self.unchecked:
                return
            request = self.waiting.pop(0)
            taken = [worker.gpu for worker in self.running]
            gpu = min(self.plan.gpus, key=taken.count, default=None)
            ours, theirs = self.context.Pipe(duplex=False)
            process = self.context.Process(target=work, args=(request, theirs, gpu))
            process.start()
            theirs.close()
            self.running.append(Worker(request, process, ours, gpu))

    def _attend(self, worker: Worker) -> None:
        folder, code = worker.request.folder, worker.process.exitcode
        # The exit code is read first, so that an ended worker's last words are in the pipe.
        with suppress(EOFError, OSError):
            while worker.pipe.poll():
                kind, *content = worker.pipe.recv()
                if kind == "refused":
                    raise Refused(*content)
                if kind == "accepted":
                    self.unchecked.discard(folder)
                elif kind == "step":
                    self.display.step(folder.name, *content)
                else:
                    self.display.write(folder.name, kind, *content)
        if code is None:
            # A worker closes its pipe just before it ends.
            worker.process.join(0.002)
            return
        self.running.remove(worker)
        self.unchecked.discard(folder)
        worker.pipe.close()
        if code:
            record_death(folder, _cause(code))
        finished = (folder / "metrics.json").is_file()
        self.display.end(folder.name, "is finished" if finished else "failed")

    def _stop(self) -> None:
        deadline = time.monotonic() + GRACE_SECONDS
        try:
            for worker in self.running:
                worker.process.terminate()
            for worker in self.running:
                worker.process.join(max(deadline - time.monotonic(), 0))
        finally:
            for worker in self.running:
                worker.process.kill()
                worker.process.join()
                worker.pipe.close()


def _raise_exit(number: int, frame: FrameType | None) -> None:
    raise SystemExit(SIGTERM_EXIT)


def _has_work(request: Request) -> bool:
    if not (request.folder / "config.yaml").is_file():
        return False
    try:
        return read_config(request.folder).get("inputs") is not None
    except GPricingError:
        return True


def _cause(code: int) -> str:
    if code in (SIGTERM_EXIT, -signal.SIGTERM):
        return "Its process was stopped by SIGTERM."
    if code > 0:
        return f"Its process exited with {code}."
    advice = " If memory ran out, try fewer --workers." if code == -signal.SIGKILL else ""
    return f"Its process was ended by signal {-code} ({signal.strsignal(-code)}).{advice}"
