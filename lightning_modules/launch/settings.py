"""A job's config as plain, checked values."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from difflib import get_close_matches
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import yaml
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
# These blocks are the arguments of something that refuses unknown ones itself.
OPEN_BLOCKS = ("data.simulated.", "model.", "trainer.")
CHRONOLOGICAL_KEYS = ("test_start", "test_end", "n_windows", "window")


def config_folder() -> Path:
    """``conf/`` beside ``train.py`` in a checkout, or else the installed copy."""
    root = Path(__file__).resolve().parents[2]
    if (root / "train.py").is_file() and (root / "conf" / "config.yaml").is_file():
        return root / "conf"
    return Path(str(resources.files("gpricing_conf")))


def job_config(composed: DictConfig, overrides: list[str], folder: Path) -> Config:
    """Resolve and check the config. With ``resume``, start from the stored one."""
    try:
        if composed.resume is not None:
            composed = _resumed(composed, overrides, folder)
        config: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise ConfigError(str(error)) from error
    _check_keys(config)
    config["output"], config["resume"] = str(folder), None
    if _value(config, "data.dir") is not None:
        config["data"]["dir"] = str(Path(str(config["data"]["dir"])).expanduser().resolve())
    choice(config, "task", TASKS)
    number(config, "seed", whole=True, most=2**32 - 1)
    choice(config, "trainer.precision", ("32-true", "bf16-mixed"))
    choice(config, "trainer.strategy", ("auto", "ddp"))
    number(config, "trainer.checkpoint_seconds")
    number(config, "trainer.num_nodes", whole=True, least=1)
    if not isinstance(devices := _value(config, "trainer.devices"), int | str | list):
        raise ConfigError(f"trainer.devices is {devices!r}; give a count, a list, or -1 for all")
    _check_groups(config)
    for key in ("data.start", "data.end", "split.test_start", "split.test_end"):
        block, name = key.split(".")
        if (value := config[block].get(name)) is not None:
            try:
                config[block][name] = date.fromisoformat(str(value)).isoformat()
            except ValueError:
                raise ConfigError(f"{key} is {value!r}; write a date as YYYY-MM-DD") from None
    return config


@cache
def _known_keys() -> frozenset[str]:
    """Every dotted key that some file in ``conf/`` sets."""
    root = config_folder()
    keys: set[str] = set()
    for file in [root / "config.yaml", *root.glob("*/*.yaml")]:
        text = file.read_text(encoding="utf-8")
        header = re.match(r"# @package (\S+)", text)
        package = header[1] if header else "_global_" if file.parent == root else file.parent.name
        prefix = "" if package == "_global_" else f"{package}."
        keys.update(key for key, _ in flatten(yaml.safe_load(text) or {}, prefix))
    return frozenset(keys)


def _check_keys(config: Config) -> None:
    """Hydra lets ``+key=value`` add any key, which nothing would read."""
    known = _known_keys()
    for key, value in flatten(config):
        if key in known or key.startswith(OPEN_BLOCKS):
            continue
        if any(other.startswith(f"{key}.") for other in (*known, *OPEN_BLOCKS)):
            raise ConfigError(f"{key} is {value!r}, but it is a block: set the keys inside it")
        guess = "".join(f" Did you mean {k}?" for k in get_close_matches(key, known, 1, 0.8))
        raise ConfigError(f"There is no setting {key}.{guess} `--cfg job` lists the settings.")


def check_split_key(name: str) -> None:
    """Refuse a key that a split by shuffled days would ignore."""
    if name in CHRONOLOGICAL_KEYS:
        raise ConfigError(f"split.{name} does not apply to shuffled days: add split=chronological")


def _check_groups(config: Config) -> None:
    """A group's name only labels it: changing the name brings none of the other choice's keys."""
    choice(config, "split.name", ("random_days", "chronological"))
    choice(config, "logger.name", ("csv", "wandb"))
    needs = {"chronological": CHRONOLOGICAL_KEYS, "wandb": ("project", "entity")}
    for group in ("split", "logger"):
        name = config[group]["name"]
        if any(key not in config[group] for key in needs.get(name, ())):
            raise ConfigError(f"Write {group}={name}, not {group}.name={name}")
    if config["split"]["name"] == "random_days":
        for key in config["split"]:
            check_split_key(key)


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
    listed = isinstance(devices, Sequence) and not isinstance(devices, str)
    one_device = len(devices) == 1 if listed else devices == 1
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
        if not isinstance(value, Mapping) or part not in value:
            raise ConfigError(f"The setting {key} is missing")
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
