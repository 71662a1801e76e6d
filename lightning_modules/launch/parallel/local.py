"""Imports and reads once what a sweep's jobs share, then runs them."""

import os
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from lightning_modules.launch.parallel.plan import make_plan, on_cpu
from lightning_modules.launch.parallel.pool import Pool
from lightning_modules.launch.request import Request, execute, import_task
from lightning_modules.launch.settings import Config


def run_locally(requests: list[Request], workers: int | None) -> None:
    configs = [request.config for request in requests if request.config]
    # A forked worker inherits the imports and the data.
    forks = on_cpu(requests) and can_fork()
    with ExitStack() as stack:
        if forks:
            stack.enter_context(_gpus_hidden())
        for task in {config["task"] for config in configs}:
            with suppress(Exception):  # Each job meets the same fault, and records it.
                import_task(task)
        plan = make_plan(requests, workers, stack.enter_context(_markets_read(configs)))
        if plan.workers == 1:
            for request in requests:
                execute(request)
            return
        print(f"Running {len(requests)} jobs, {plan.workers} at a time, {plan.reason}.", flush=True)
        Pool(requests, plan, "fork" if forks else "spawn").run()


def can_fork() -> bool:
    """macOS's libraries do not survive a fork, and nor does a torch that has seen a GPU."""
    torch = sys.modules.get("torch")
    return sys.platform == "linux" and not (torch and torch.cuda.is_available())


@contextmanager
def _markets_read(configs: list[Config]) -> Iterator[int]:
    """Keep each market that several jobs use, and yield the bytes of their quotes."""
    from datamodules.dataset import READ_AHEAD, market_key, open_market

    blocks = [
        config["data"] | {"dir": folder}
        for config in configs
        if config["task"] == "pricing"
        for folder in config["data"]["dirs"] or [config["data"]["dir"]]
    ]
    uses = Counter(map(market_key, blocks))
    try:
        for key, data in {market_key(data): data for data in blocks}.items():
            if uses[key] > 1:
                with suppress(Exception):  # Each job meets the same fault, and records it.
                    READ_AHEAD[key] = open_market(data)
        yield sum(int(m.quotes.memory_usage(deep=True).sum()) for m in READ_AHEAD.values())
    finally:
        READ_AHEAD.clear()


@contextmanager
def _gpus_hidden() -> Iterator[None]:
    """Lightning saves the random state of every GPU in sight, which a forked process cannot do."""
    before = os.environ.get("CUDA_VISIBLE_DEVICES")
    os.environ["CUDA_VISIBLE_DEVICES"] = ""
    try:
        yield
    finally:
        del os.environ["CUDA_VISIBLE_DEVICES"]
        if before is not None:
            os.environ["CUDA_VISIBLE_DEVICES"] = before
