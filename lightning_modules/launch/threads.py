"""How many threads a job uses.

Their number changes the order of sums, and so the result. It therefore follows from the job's
settings alone, and never from what runs beside the job.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from gpricing.errors import ConfigError
from lightning_modules.launch.settings import Config

# A step with more path points than this is mostly large matrix products, which threads speed up.
SMALL_STEP_POINTS = 4096


def has_small_steps(config: Config) -> bool:
    if config["task"] != "pricing":
        return config["task"] == "volatility"
    loss = config["schedule"]["loss"]
    quotes = loss["path_quotes"] or config["schedule"]["pretrain"]["batch_size"]
    return quotes * loss["n_paths"] * loss["n_steps"] <= SMALL_STEP_POINTS


def threads_of(config: Config) -> int | None:
    """None leaves the number to torch, which takes every core."""
    if (threads := config["trainer"].get("threads")) is None:
        return 1 if has_small_steps(config) else None
    if type(threads) is not int or threads < 1:
        raise ConfigError(f"trainer.threads is {threads!r}; give a count of at least 1, or null")
    return threads


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(count or before)
    try:
        yield
    finally:
        torch.set_num_threads(before)
