"""Quicker imports for commands that are run many times a day."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uncollected() -> Iterator[None]:
    """Hide what is made here from the collector. Scanning torch's objects is a third of a run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
