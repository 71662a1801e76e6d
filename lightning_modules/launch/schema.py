"""Every setting, and the values that it may take. ``conf/`` holds the values that it has."""

import math
from collections.abc import Callable, Mapping
from datetime import date
from difflib import get_close_matches
from typing import Any

from gpricing.errors import ConfigError
from gpricing.market.buckets import BUCKETS
from gpricing.runs import flatten

Rule = Callable[[Any], Any]
"""Returns the value in its standard form, or raises a ValueError that says what to give."""

TASKS = ("pricing", "sentiment", "volatility")


def anything(value: Any) -> Any:
    return value


def holds(test: Callable[[Any], object], demand: str) -> Rule:
    def rule(value: Any) -> Any:
        if not test(value):
            raise ValueError(demand)
        return value

    return rule


def one_of(*allowed: Any) -> Rule:
    options = ", ".join(str(option).lower() for option in allowed)
    return holds(allowed.__contains__, f"it must be one of {options}")


def number(least: float = 0, most: float = math.inf, whole: bool = False) -> Rule:
    def rule(value: Any) -> Any:
        if isinstance(value, bool) or not isinstance(value, int if whole else int | float):
            raise ValueError(f"it must be {'an integer' if whole else 'a number'}")
        if not (math.isfinite(value) and least <= value <= most):
            limits = f"at least {least}" if most == math.inf else f"from {least} to {most}"
            raise ValueError(f"it must be finite and {limits}")
        return value

    return rule


def integer(least: int, most: float = math.inf) -> Rule:
    return number(least, most, whole=True)


def weight(value: Any) -> float:
    return float(number()(value))


def day(value: Any) -> str:
    try:
        return date.fromisoformat(str(value)).isoformat()
    except ValueError:
        raise ValueError("write a date as YYYY-MM-DD") from None


def optional(rule: Rule) -> Rule:
    return lambda value: None if value is None else rule(value)


def list_of(test: Callable[[Any], object], demand: str) -> Rule:
    return holds(lambda value: isinstance(value, list) and value and all(map(test, value)), demand)


switch = one_of(True, False)
path = optional(holds(lambda value: not isinstance(value, list | dict), "give one path"))

_PHASE = {
    "batch_size": integer(2),
    "balanced": switch,
    **dict.fromkeys(("lr", "min_lr", "weight_decay", "generator_lr_scale"), number()),
    "warmup": integer(0),
    "decay": one_of("cosine", "steps"),
    "clip": optional(number()),
    "val_every": integer(1),
    "half_life": optional(number(1)),
}

SCHEMA: dict[str, Any] = {
    "task": one_of(*TASKS),
    "seed": integer(0, 2**32 - 1),
    "buckets": list_of(BUCKETS.__contains__, "give a list from [atm,itm,otm]"),
    "gate": dict.fromkeys(BUCKETS, number()),
    "data": {
        "dir": path,
        "dirs": optional(list_of(lambda item: isinstance(item, str | int), "give a list: [A,B]")),
        "start": optional(day),
        "end": optional(day),
        "last_days": optional(integer(2)),
    },
    "previous_surface": switch,
    "pretrain_on": one_of("all", "bucket"),
    "placebo": switch,
    **dict.fromkeys(("init", "output", "resume", "cache"), path),
    "model": {"name": anything},
    "schedule": {
        "loss": {
            **dict.fromkeys(("price", "terminal", "path", "rmse", "mape"), weight),
            "mae": optional(weight),
            "n_steps": integer(1),
            "n_paths": integer(1),
            "path_quotes": optional(integer(1)),
            "antithetic": switch,
            "algorithm": one_of("tuned", "reference"),
        },
        "pretrain": {"steps": integer(1), **_PHASE},
        "finetune": {"steps": integer(0), **_PHASE, "backbone_lr_scale": number()},
    },
    "split": {"name": one_of("random_days", "chronological", "interleaved"), "ratio": anything},
    "trainer": {
        "accelerator": anything,
        "devices": holds(
            lambda value: isinstance(value, int | str | list), "give a count, a list, or -1 for all"
        ),
        "num_nodes": integer(1),
        "strategy": one_of("auto", "ddp"),
        "precision": one_of("32-true", "bf16-mixed"),
        "checkpoint_seconds": number(),
    },
    "logger": {"name": one_of("csv", "wandb")},
}

# These blocks also hold the arguments of something that refuses unknown ones itself.
OPEN_BLOCKS = ("data.simulated.", "model.", "trainer.", "volatility.steps_by_schedule.")

# Settings that a choice brings with it: the choice's key and value, how to type it, and the rules.
BROUGHT: list[tuple[str, str, str, dict[str, Any]]] = [
    (
        "split.name",
        "chronological",
        "split=chronological",
        {
            "split": dict.fromkeys(("test_start", "test_end"), optional(day))
            | dict.fromkeys(("n_windows", "window"), anything)
        },
    ),
    ("logger.name", "wandb", "logger=wandb", {"logger": {"project": anything, "entity": anything}}),
    (
        "task",
        "sentiment",
        "+experiment=sentiment",
        {
            "sentiment": {
                "encoder": anything,
                "max_length": integer(4),
                **dict.fromkeys(("epochs", "batch_size"), integer(1)),
                **dict.fromkeys(("frozen_layers", "noise_examples"), integer(0)),
                **dict.fromkeys(("lr", "head_lr", "weight_decay", "ngram_weight"), number()),
                **dict.fromkeys(("clip", "ngram_c", "ngram_smoothing"), number(1e-6)),
                **dict.fromkeys(
                    ("warmup", "token_dropout", "label_smoothing", "noise_threshold"), number(0, 1)
                ),
            }
        },
    ),
    (
        "task",
        "volatility",
        "+experiment=volatility",
        {
            "volatility": {
                **dict.fromkeys(("refit_every", "members", "steps", "batch_size"), integer(1)),
                **dict.fromkeys(("lr", "weight_decay", "clip"), number()),
                "ablations": switch,
                "network": {
                    **dict.fromkeys(
                        ("patches", "patch_days", "width", "heads", "layers"), integer(1)
                    ),
                    "dropout": number(0, 1),
                },
            }
        },
    ),
]


def check(config: dict[str, Any]) -> None:
    """Refuse an unknown, missing or invalid setting, and put the others in their standard form."""
    given, rules = flatten(config), flatten(SCHEMA)
    _refuse_unknown(given, [*rules, *(key for *_, block in BROUGHT for key in flatten(block))])
    for key, value, typed, block in BROUGHT:
        if given.get(key) == value:
            if not flatten(block).keys() & given.keys():
                raise ConfigError(f"Write {typed}, not {key}={value}, to get its settings")
            rules |= flatten(block)
    for key in given.keys() - rules.keys():
        if key.startswith("split."):
            check_split_key(key.removeprefix("split."))
    for key, rule in rules.items():
        if key not in given:
            raise ConfigError(f"The setting {key} is missing")
        *parents, last = key.split(".")
        block = config
        for parent in parents:
            block = block[parent]
        try:
            block[last] = rule(given[key])
        except ValueError as demand:
            raise ConfigError(f"{key} is {given[key]!r}; {demand}") from None


def check_split_key(name: str) -> None:
    """Refuse a key that only a chronological split would read."""
    if any(name in block.get("split", ()) for *_, block in BROUGHT):
        raise ConfigError(f"split.{name} does not apply to this split: add split=chronological")


def _refuse_unknown(given: Mapping[str, Any], known: list[str]) -> None:
    """Hydra lets ``+key=value`` add any key, which nothing would read."""
    for key, value in given.items():
        if key in known or key.startswith(OPEN_BLOCKS):
            continue
        if any(other.startswith(f"{key}.") for other in (*known, *OPEN_BLOCKS)):
            raise ConfigError(f"{key} is {value!r}, but it is a block: set the keys inside it")
        guess = "".join(f" Did you mean {k}?" for k in get_close_matches(key, known, 1, 0.8))
        raise ConfigError(f"There is no setting {key}.{guess} `--cfg job` lists the settings.")
