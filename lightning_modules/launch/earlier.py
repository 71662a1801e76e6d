"""A command repeated on a run or sweep of the first release, whose defaults for anchored differed.

The command must still skip finished jobs and resume the rest, and further seeds must be trained as
the earlier ones were.
"""

from contextlib import suppress
from copy import deepcopy
from pathlib import Path

from gpricing.errors import StorageError
from gpricing.runs import flatten, read_config
from lightning_modules.launch.replay import key_of
from lightning_modules.launch.settings import Config, put

_GROUPS = ("experiment", "model", "schedule")


def with_first_defaults(
    config: Config, overrides: list[str], folder: Path, sweep: Path | None
) -> Config:
    """``config``, with the untyped model and schedule settings that the stored jobs were given."""
    if config["model"]["name"] != "anchored" or config["init"] is not None:
        return config
    for job in [folder, *sorted(sweep.glob("[0-9]*") if sweep else ())]:
        with suppress(StorageError):
            stored = read_config(job)
            if _is_first_release(stored) and _groups(stored["overrides"]) == _groups(overrides):
                typed = {key_of(o) for o in (*overrides, *stored["overrides"])} - set(_GROUPS)
                return _adopted(config, stored, typed)
            if job == folder and stored["inputs"] is not None:
                break
    return config


def _is_first_release(stored: Config) -> bool:
    """Only that release's anchored has layout 1 unasked. A job that read no input binds nothing."""
    asked = {"model.layout", "init"} & set(map(key_of, stored["overrides"]))
    return stored["model"].get("layout") == 1 and not asked and stored["inputs"] is not None


def _groups(overrides: list[str]) -> dict[str, str]:
    return {key_of(o): o.partition("=")[2] for o in overrides if key_of(o) in _GROUPS}


def _adopted(config: Config, stored: Config, typed: set[str]) -> Config:
    adopted, kept = deepcopy(config), []
    blocks = {name: stored[name] for name in ("model", "schedule")}
    for key, value in flatten(blocks, without=typed).items():
        if put(adopted, key, value) != value:
            kept.append(f"{key}={value}")
    if kept:
        print(f"Note: {config['output']} keeps an earlier release's defaults: {' '.join(kept)}")
    return adopted
