"""A job's config as plain, checked values."""

from collections.abc import Mapping, Sequence
from functools import reduce
from importlib import resources
from operator import getitem
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gpricing.errors import ConfigError, StorageError
from gpricing.models import model_names
from gpricing.models.description import BUNDLED, model_folder, read_description
from gpricing.runs import ADDED_SETTINGS, fill_in, flatten, read_config
from gpricing.storage import read_yaml
from lightning_modules.launch.schema import check
from lightning_modules.launch.schema import check_split_key as check_split_key

if TYPE_CHECKING:
    from gpricing.models.base import PricingModel

Config = dict[str, Any]

# What config.yaml holds beside the settings.
RECORDS = ("format_version", "overrides", "versions", "inputs")
# Where and on what a job runs. These may change when it is resumed.
OPERATIONAL = ("output", "resume", "cache", "trainer", "logger", "data.dir", "data.dirs")


def config_folder() -> Path:
    """``conf/`` beside ``train.py`` in a checkout, or else the installed copy."""
    root = Path(__file__).resolve().parents[2]
    in_checkout = (root / "train.py").is_file() and (root / "conf" / "config.yaml").is_file()
    folder = root / "conf" if in_checkout else Path(str(resources.files("gpricing_conf")))
    # A model with no settings needs no file here.
    for name in model_names():
        if not (folder / "model" / f"{name}.yaml").is_file():
            ConfigStore.instance().store(name, {"name": name}, group="model")
    return folder


def load_config(*overrides: str) -> Config:
    """The settings that ``python train.py`` would use with these overrides, for a notebook.

    >>> load_config("+experiment=otm", "seed=3")["buckets"]
    ['otm']
    """
    typed = [*overrides, *implied_overrides(overrides)]
    try:
        with initialize_config_dir(str(config_folder()), version_base="1.3"):
            return job_config(compose("config", typed), typed, Path())
    except HydraException as error:
        raise ConfigError(str(error)) from error


def implied_overrides(overrides: Sequence[str]) -> list[str]:
    """``init=RUN`` chooses that run's model, and so its tuning, unless a model is typed."""
    given = {key: value for key, _, value in (o.partition("=") for o in overrides)}
    init = given.get("init", "null")
    if init == "null" or "model" in given or given.get("resume", "null") != "null":
        return []
    path = init.strip("'\"")
    try:
        name = read_description(model_folder(path)).model
    except StorageError:
        # It may be a sweep over several. If it is unreadable, the job says so.
        return []
    # The stored name becomes the name of a file to load, so it must be one of ours.
    return [f"model={name}"] if name in model_names() else []


def job_config(composed: DictConfig, overrides: list[str], folder: Path) -> Config:
    """Resolve and check the config. With ``resume``, start from the stored one."""
    try:
        resumed = composed.resume is not None
        if resumed:
            composed = _resumed(composed, overrides, folder)
        config: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise ConfigError(str(error)) from error
    # A user's own YAML file may be a copy of an earlier release's.
    check(fill_in(config, ADDED_SETTINGS))
    config["output"], config["resume"] = str(folder), None
    data = config["data"]
    if data["dir"] is not None and data["dirs"] is not None:
        raise ConfigError("Give data.dir for one market or data.dirs for several, not both")
    if config["task"] != "pricing" and (data["dirs"] or data["last_days"] or config["init"]):
        raise ConfigError("init, data.dirs and data.last_days apply only to pricing models")
    if data["dir"] is not None:
        data["dir"] = _absolute(data["dir"])
    if data["dirs"] is not None:
        data["dirs"] = [_absolute(folder) for folder in data["dirs"]]
    if resumed:
        return config
    typed = {override.partition("=")[0].lstrip("+") for override in overrides}
    if config["init"] is not None:
        _adopt_init(config, typed)
    if config["model"].get("inputs") == "relative" and config["split"]["name"] == "chronological":
        _tune_relative_inputs(config, typed)
    return config


def _tune_relative_inputs(config: Config, typed: set[str]) -> None:
    """Hydra's defaults list can follow a group's choice, but not a key's value."""
    tuning = read_yaml(config_folder() / "tuning" / "relative_inputs.yaml")
    for key, value in flatten(tuning, without=typed - {"schedule", "split"}).items():
        put(config, key, value)


def put(config: Config, key: str, value: Any) -> Any:
    """Set a dotted key in a block that exists, and return the value that it had."""
    *parents, last = key.split(".")
    block = reduce(getitem, parents, config)
    before, block[last] = block.get(last), value
    return before


def _absolute(path: object) -> str:
    return str(Path(str(path)).expanduser().resolve())


def _adopt_init(config: Config, typed: set[str]) -> None:
    """Stored weights keep their own settings, apart from those that are typed."""
    if config["init"] != BUNDLED:
        config["init"] = _absolute(config["init"])
    stored = read_description(model_folder(config["init"]))
    if stored.model != config["model"]["name"]:
        raise ConfigError(
            f"init={config['init']} holds model={stored.model}, not {config['model']['name']}. "
            f"Add model={stored.model}."
        )
    changed = {key: value for key, value in config["model"].items() if f"model.{key}" in typed}
    config["model"] = {"name": stored.model, **stored.settings, **changed}
    if "previous_surface" not in typed:
        config["previous_surface"] = stored.card.previous_surface


def _resumed(composed: DictConfig, overrides: list[str], folder: Path) -> DictConfig:
    stored = read_config(folder)
    resumed = OmegaConf.create({k: v for k, v in stored.items() if k not in RECORDS})
    # Callbacks name code to run, so they come only from the command line. Rebuilding the block
    # also keeps an interpolation from bringing them in from elsewhere in the file.
    if not isinstance(trainer := stored.get("trainer"), dict):
        raise ConfigError(f"{folder / 'config.yaml'}: damaged: trainer is not a block")
    resumed.trainer = {key: value for key, value in trainer.items() if key != "callbacks"}
    for override in overrides:
        key = override.partition("=")[0].lstrip("+~")
        if key == "experiment" and override not in stored["overrides"]:
            raise ConfigError(f"{folder} was not started with {override}; leave it out")
        # A typed-again group, such as split=chronological, is followed by its own overrides.
        if key.split(".")[0] in composed:
            value = OmegaConf.select(composed, key)
            OmegaConf.update(resumed, key, value, merge=False, force_add=True)
    if trainer.get("callbacks") and "callbacks" not in resumed.trainer:
        print(
            f"Note: {folder} was started with trainer.callbacks. They are never read from a "
            "stored run: type them again to use them."
        )
    return resumed


def is_distributed(trainer: Mapping[str, Any]) -> bool:
    devices = trainer["devices"]
    listed = isinstance(devices, Sequence) and not isinstance(devices, str)
    one_device = len(devices) == 1 if listed else devices == 1
    return trainer["strategy"] == "ddp" or trainer["num_nodes"] != 1 or not one_device


def settings_of(config: Mapping[str, Any], without: tuple[str, ...]) -> dict[str, Any]:
    """Dotted keys and values, less the records and the keys or blocks in ``without``."""
    return flatten(config, RECORDS + without)


def check_pricing(config: Config) -> "type[PricingModel]":
    """The model's class. Settings that it cannot use are refused before any work."""
    from gpricing.models.store import model_class
    from lightning_modules.pricing import new_model

    kind = model_class(config["model"]["name"])
    if config["previous_surface"] and not kind.uses_previous_surface:
        raise ConfigError(f"model={kind.name} cannot use previous_surface=true; model=anchored can")
    if config["schedule"]["loss"]["mae"] is not None and "mae" not in kind.price_weights:
        raise ConfigError(f"model={kind.name} has no MAE term for schedule.loss.mae to weigh")
    if config["split"]["name"] == "interleaved" and config["init"] is None:
        raise ConfigError("An update starts from stored weights: add init=RUN or init=bundled")
    if config["data"]["dirs"] and not new_model(config["model"], 0).scale_free:
        raise ConfigError(
            "data.dirs needs a model that is free of the price scale: +experiment=desk, "
            "model=anchored or model.inputs=relative"
        )
    return kind
