"""The process of one job. All that it has to say goes through a pipe to the sweep's process."""

import gc
import io
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection

from lightning_modules.launch.request import Refused, Request, execute, import_task
from lightning_modules.launch.tracker import close_service

SECONDS_BETWEEN_REPORTS = 0.25


class _Relay(io.TextIOBase):
    """Stands in for stdout or stderr."""

    def __init__(self, name: str, send: Callable[..., None]) -> None:
        self.name, self.send = name, send
        self._encoding = getattr(sys, name).encoding

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return self._encoding

    def write(self, text: str) -> int:
        if not isinstance(text, str):
            raise TypeError("write() takes text")
        self.send(self.name, text)
        return len(text)


def work(request: Request, pipe: Connection, gpu: str | None) -> None:
    # Ctrl-C reaches every process of the terminal. The sweep's own process answers it for all.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # Scanning the inherited objects would copy every page that they are on.
    gc.freeze()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if gpu is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = gpu
    sending, reported_at = threading.RLock(), 0.0

    def send(*message: object) -> None:
        with sending, suppress(BrokenPipeError):
            pipe.send(message)

    def report(stage: str, done: int, total: int) -> None:
        nonlocal reported_at
        if time.monotonic() - reported_at >= SECONDS_BETWEEN_REPORTS:
            reported_at = time.monotonic()
            send("step", stage, done, total)

    sys.stdout, sys.stderr = _Relay("stdout", send), _Relay("stderr", send)
    if request.config is not None:
        with suppress(Exception):  # The job meets the same fault, and records it.
            import_task(request.config["task"])
    from callbacks.progress import Progress

    Progress.listener = report
    try:
        execute(request, on_accepted=lambda: send("accepted"))
    except Refused as refusal:
        send("refused", str(refusal))
    finally:
        close_service()


def _end_with_parent() -> None:
    """A sweep that is killed outright must leave no job running, with its folder locked."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
