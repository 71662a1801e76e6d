"""How many of a sweep's jobs run at once, on what, and in which order."""

import os
from collections import Counter
from dataclasses import dataclass

from gpricing import machine
from lightning_modules.launch.request import Request
from lightning_modules.launch.threads import has_small_steps, threads_of

# What a worker is assumed to need beside the shared imports and data, with room to spare.
SMALL_JOB_BYTES, LARGE_JOB_BYTES = 0.75e9, 4e9
# Features, batches and predictions, as a multiple of the table of quotes.
QUOTE_COPIES = 20


@dataclass(frozen=True)
class Plan:
    """``workers`` jobs run at once, and up to ``last_round`` when no more than that are left."""

    workers: int
    last_round: int
    reason: str
    gpus: tuple[str, ...] = ()

    def has_room(self, running: int, waiting: int) -> bool:
        return running < self.workers or running + waiting <= self.last_round


def on_cpu(requests: list[Request]) -> bool:
    return all(r.config["trainer"]["accelerator"] == "cpu" for r in requests if r.config)


def make_plan(requests: list[Request], asked: int | None, quote_bytes: int) -> Plan:
    configs = [request.config for request in requests if request.config]
    cores = machine.usable_cores()
    threads = max((threads_of(config) or _default_threads(cores) for config in configs), default=1)
    gpus: list[str] = []
    if on_cpu(requests):
        workers, reason = max(cores // threads, 1), f"on {cores} cores"
        # Five jobs on two cores end sooner as two and three than as two, two and one. Threads
        # that wait for each other cannot share a core in this way.
        last_round = 2 * workers - 1 if threads == 1 else workers
    else:
        # A job that names its GPU keeps it.
        if all(config["trainer"]["devices"] == 1 for config in configs):
            gpus = visible_gpus()
        workers = last_round = max(len(gpus), 1)
        reason = f"on {workers} GPUs"
    own = SMALL_JOB_BYTES if all(map(has_small_steps, configs)) else LARGE_JOB_BYTES
    room = machine.free_memory() / (own + QUOTE_COPIES * quote_bytes)
    fit = max(int(min(room, len(requests))), 1)
    if asked is not None:
        workers = last_round = fit = min(asked, len(requests))
        reason = "as --workers says"
        if threads > 1 and workers * threads > cores:
            fewer = f"trainer.threads={max(cores // workers, 1)}"
            reason += f". Their threads outnumber the cores, which is very slow: add {fewer}"
    elif fit < min(workers, len(requests)):
        reason = "as many as the free memory holds"
    return Plan(min(workers, fit), min(last_round, fit), reason, tuple(gpus))


def _default_threads(cores: int) -> int:
    stated = os.environ.get("OMP_NUM_THREADS", "")
    return int(stated) if stated.isdecimal() and int(stated) else cores


def seeds_first(requests: list[Request]) -> list[Request]:
    """One job of each seed, then the next of each.

    Jobs with one seed often share their pre-training, and side by side one would wait for it.
    """
    seen: Counter[object] = Counter()
    turns = []
    for request in requests:
        seed = request.config["seed"] if request.config else None
        turns.append(seen[seed])
        seen[seed] += 1
    return [requests[i] for i in sorted(range(len(requests)), key=turns.__getitem__)]


def visible_gpus() -> list[str]:
    """Each GPU, by the name that ``CUDA_VISIBLE_DEVICES`` takes for it."""
    import torch

    count = torch.cuda.device_count()
    if names := os.environ.get("CUDA_VISIBLE_DEVICES"):
        return [name.strip() for name in names.split(",")][:count]
    return [str(index) for index in range(count)]
