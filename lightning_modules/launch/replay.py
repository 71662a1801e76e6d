"""The command that started a sweep, read back from its folder for ``resume=SWEEP``."""

import re
from pathlib import Path

import yaml

from gpricing.errors import ConfigError, StorageError
from lightning_modules.launch.settings import config_folder

SWEEP_FILE = "multirun.yaml"
OWN = ("output", "resume", "hydra.mode")


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def _is_plain(override: str) -> bool:
    """Whether an override only sets values. A stored file may come from anyone.

    Hydra's own settings and callbacks name code to run. An interpolation could spell either, and
    so could a YAML file from outside ``conf/`` that is chosen as a group's option.
    """
    key, value = key_of(override), override.partition("=")[2]
    if not re.fullmatch(r"\w+(\.\w+)*", key) or key.split(".")[0] == "hydra":
        return False
    if (config_folder() / key).is_dir():
        return bool(re.fullmatch(r"[\w, -]*", value))
    return not re.search(r"callbacks|_target_|\$", override)


def stored_command(sweep: Path, typed: list[str]) -> tuple[list[str], Path]:
    """The sweep's overrides that may be replayed, and the folder in which they were typed."""
    path = sweep / SWEEP_FILE
    try:
        hydra = yaml.safe_load(path.read_text(encoding="utf-8"))["hydra"]
        stored = [*hydra["overrides"]["task"], *hydra["overrides"]["hydra"]]
        stored = [override for override in stored if key_of(override) not in OWN]
        origin = Path(hydra["runtime"]["cwd"])
    except (OSError, ValueError, yaml.YAMLError, KeyError, TypeError, AttributeError) as error:
        raise StorageError(
            f"{path}: cannot read the sweep's command ({error!r}). "
            f"Type that command again, with output={sweep}."
        ) from error
    unsafe = [override for override in stored if not _is_plain(override)]
    keys = {key_of(override) for override in typed}
    relaunched = "hydra/launcher" in keys
    missing = [
        override
        for override in unsafe
        if key_of(override) not in keys and not (relaunched and "hydra.launcher." in override)
    ]
    if missing:
        raise ConfigError(
            f"{sweep} was started with {' '.join(missing)}. Resuming takes no launcher, callback "
            "or Hydra setting from stored files, so type these again after resume=."
        )
    return [override for override in stored if override not in unsafe], origin
