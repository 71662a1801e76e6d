"""A job's config as plain, checked values."""

import math
from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gpricing.errors import ConfigError
from gpricing.runs import read_config

Config = dict[str, Any]

TASKS = ("pricing", "sentiment", "volatility")
# What config.yaml holds beside the settings.
RECORDS = ("format_version", "overrides", "versions", "inputs")
# Where and on what a job runs. These may change when it is resumed.
OPERATIONAL = ("output", "resume", "cache", "trainer", "logger", "data.dir")


def job_config(composed: DictConfig, overrides: list[str], folder: Path) -> Config:
    """Resolve and check the config. With ``resume``, start from the stored one."""
    try:
        if composed.resume is not None:
            composed = _resumed(composed, overrides, folder)
        config: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise ConfigError(str(error)) from error
    config["output"], config["resume"] = str(folder), None
    if config["data"]["dir"] is not None:
        config["data"]["dir"] = str(Path(str(config["data"]["dir"])).expanduser().resolve())
    choice(config, "task", TASKS)
    number(config, "seed", whole=True, most=2**32 - 1)
    choice(config, "trainer.precision", ("32-true", "bf16-mixed"))
    choice(config, "trainer.strategy", ("auto", "ddp"))
    number(config, "trainer.checkpoint_seconds")
    for key in ("data.start", "data.end", "split.test_start", "split.test_end"):
        block, name = key.split(".")
        if (value := config[block].get(name)) is not None:
            try:
                config[block][name] = date.fromisoformat(str(value)).isoformat()
            except ValueError:
                raise ConfigError(f"{key} is {value!r}; write a date as YYYY-MM-DD") from None
    return config


def _resumed(composed: DictConfig, overrides: list[str], folder: Path) -> DictConfig:
    stored = read_config(folder)
    resumed = OmegaConf.create({k: v for k, v in stored.items() if k not in RECORDS})
    for override in overrides:
        key = override.partition("=")[0].lstrip("+~")
        if key == "experiment" and override not in stored["overrides"]:
            raise ConfigError(f"{folder} was not started with {override}; leave it out")
        # A typed-again group, such as split=chronological, is followed by its own overrides.
        if key.split(".")[0] in composed:
            value = OmegaConf.select(composed, key)
            OmegaConf.update(resumed, key, value, merge=False, force_add=True)
    return resumed


def is_distributed(trainer: Mapping[str, Any]) -> bool:
    devices = trainer["devices"]
    one_device = devices == 1 or (not isinstance(devices, int | str) and len(devices) == 1)
    return trainer["strategy"] == "ddp" or trainer["num_nodes"] != 1 or not one_device


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def settings_of(config: Mapping[str, Any], without: tuple[str, ...]) -> dict[str, Any]:
    """Dotted keys and values, less the records and the keys or blocks in ``without``."""
    skipped = RECORDS + without
    return {k: v for k, v in flatten(config) if k not in skipped and k.split(".")[0] not in skipped}


def _value(config: Config, key: str) -> Any:
    value: Any = config
    for part in key.split("."):
        value = value[part]
    return value


def choice(config: Config, key: str, allowed: tuple[Any, ...]) -> None:
    if (value := _value(config, key)) not in allowed:
        options = ", ".join(str(option).lower() for option in allowed)
        raise ConfigError(f"{key} is {value!r}; it must be one of {options}")


def number(
    config: Config, key: str, whole: bool = False, least: float = 0, most: float = math.inf
) -> None:
    value = _value(config, key)
    if isinstance(value, bool) or not isinstance(value, int if whole else int | float):
        raise ConfigError(f"{key} is {value!r}; it must be {'an integer' if whole else 'a number'}")
    if not (math.isfinite(value) and least <= value <= most):
        limits = f"at least {least}" if most == math.inf else f"from {least} to {most}"
        raise ConfigError(f"{key} is {value!r}; it must be finite and {limits}")


def check_pricing(config: Config) -> None:
    """Refuse, before any work, the settings that a pricing run cannot use."""
    buckets = config["buckets"]
    known = config["gate"].keys()
    if not isinstance(buckets, list) or not buckets or any(b not in known for b in buckets):
        raise ConfigError(f"buckets is {buckets!r}; give a list from [atm,itm,otm]")
    for bucket in known:
        number(config, f"gate.{bucket}")
    for key in ("previous_surface", "placebo", "schedule.loss.antithetic"):
        choice(config, key, (True, False))
    choice(config, "pretrain_on", ("all", "bucket"))
    choice(config, "schedule.loss.algorithm", ("tuned", "reference"))
    for key in ("price", "terminal", "path", "rmse", "mape"):
        number(config, f"schedule.loss.{key}")
        config["schedule"]["loss"][key] = float(config["schedule"]["loss"][key])
    for key in ("n_steps", "n_paths", "path_quotes"):
        if key != "path_quotes" or config["schedule"]["loss"][key] is not None:
            number(config, f"schedule.loss.{key}", whole=True, least=1)
    number(config, "schedule.finetune.backbone_lr_scale")
    for phase, fewest_steps in (("pretrain", 1), ("finetune", 0)):
        block = f"schedule.{phase}"
        choice(config, f"{block}.decay", ("cosine", "steps"))
        choice(config, f"{block}.balanced", (True, False))
        counts = {"steps": fewest_steps, "warmup": 0, "batch_size": 2, "val_every": 1}
        for key, least in counts.items():
            number(config, f"{block}.{key}", whole=True, least=least)
        for key in ("lr", "min_lr", "weight_decay", "generator_lr_scale"):
            number(config, f"{block}.{key}")
        if config["schedule"][phase]["clip"] is not None:
            number(config, f"{block}.clip")
