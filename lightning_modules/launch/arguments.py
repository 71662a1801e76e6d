"""Rewrites the command line into one that Hydra reads as the user meant it."""

import os
import re
from datetime import datetime
from pathlib import Path

from gpricing.errors import ConfigError
from gpricing.storage import settings_hash
from lightning_modules.launch.replay import SWEEP_FILE, key_of, stored_command
from lightning_modules.launch.settings import implied_overrides

INPUT_KEYS = ("data.dir", "data.dirs", "init", "cache")
PATH_KEYS = (*INPUT_KEYS, "output", "resume", "hydra.run.dir", "hydra.sweep.dir")
# In a sweep, a comma in these separates the jobs' values.
SWEPT_PATH_KEYS = ("data.dir", "init")
RANGE = re.compile(r"(-?\d+)\.\.(-?\d+)")
QUOTED = re.compile(r"'((?:[^'\\]|\\.)*)'")
MULTIRUN_FLAGS = {"-m", "--multirun", "hydra.mode=MULTIRUN"}


def rewrite(arguments: list[str]) -> list[str]:
    """Spell out ``a..b``, quote paths, and settle the output folder. Twice is the same as once."""
    flags, overrides = [], []
    for argument in arguments:
        # argparse wants all overrides in one row, with no flag between them.
        if argument.startswith("-") or ("=" not in argument and not argument.startswith("~")):
            flags.append(argument)
        else:
            overrides.append(argument)
    multirun = bool(MULTIRUN_FLAGS & set(arguments))
    resumed = path_of("resume", overrides)
    if resumed is not None and path_of("output", overrides) not in (None, resumed):
        raise ConfigError("resume=RUN carries on in RUN itself, so leave output out")
    if resumed is not None and (resumed / SWEEP_FILE).is_file():
        overrides = _replayed(resumed, overrides)
        flags += [] if multirun else ["-m"]
        multirun = True
    elif resumed is not None and multirun:
        raise ConfigError(
            f"{resumed} is no sweep's folder. Resume one run without -m. To carry on a sweep, "
            "type resume=SWEEP, or repeat its command with output=SWEEP."
        )
    overrides = [_rewrite_override(override, multirun) for override in overrides]
    overrides += _implied(overrides)
    if path_of("output", overrides) is None:
        overrides.append(f"output={_quoted(str(resumed or _new_folder(overrides)))}")
    return overrides + flags


def path_of(key: str, overrides: list[str]) -> Path | None:
    """The path that the last override of ``key`` gives, quoted or not."""
    values = [o.partition("=")[2] for o in overrides if o.partition("=")[0] == key]
    if not values or values[-1] in ("", "null"):
        return None
    value = values[-1]
    if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        return Path(_unquoted(value))
    return Path(os.path.expanduser(value))  # noqa: PTH111


def _implied(overrides: list[str]) -> list[str]:
    """What ``init`` brings along. In a sweep over several runs, what they all bring."""
    typed = "".join([o for o in overrides if o.startswith("init=")][-1:])
    listed = [_unquoted(item[0]) for item in QUOTED.finditer(typed)]
    inits = listed or [str(path_of("init", [typed]) or "null")]
    each = [set(implied_overrides([*overrides, f"init={init}"])) for init in inits]
    return sorted(set.intersection(*each))


def _replayed(sweep: Path, typed: list[str]) -> list[str]:
    """The typed overrides over the stored ones, whose order numbers the jobs."""
    stored, origin = stored_command(sweep, typed)

    def from_origin(quoted: re.Match[str]) -> str:
        path = _unquoted(quoted[0])
        return quoted[0] if path == "bundled" else _quoted(str(origin / path))

    if origin != Path.cwd() and origin.is_dir():
        stored = [QUOTED.sub(from_origin, o) if key_of(o) in INPUT_KEYS else o for o in stored]
    merged = {key_of(override): override for override in (*stored, *typed)}
    return [override for key, override in merged.items() if key != "resume"]


def _rewrite_override(argument: str, multirun: bool) -> str:
    key, _, value = argument.partition("=")
    if key == "data.dirs":
        # Quotes of the user's own, and a sweep over several lists, are left to Hydra.
        if listed := re.fullmatch(r"\[([^\[\]'\"]+)\]", value):
            return f"{key}=[{_paths([part.strip() for part in listed[1].split(',')])}]"
        return argument
    if key in PATH_KEYS and value not in ("", "null") and value[0] not in "'\"":
        swept = multirun and key in SWEPT_PATH_KEYS
        return f"{key}={_paths(value.split(',') if swept else [value])}"
    if not (ends := RANGE.fullmatch(value)):
        return argument
    first, last = int(ends[1]), int(ends[2])
    if last < first:
        raise ConfigError(f"{argument} is empty: write the smaller number first")
    if not multirun:
        raise ConfigError(f"{argument} is a sweep: add -m to run it")
    return f"{key}=range({first},{last + 1})"


def _paths(paths: list[str]) -> str:
    return ",".join(p if p == "null" else _quoted(os.path.expanduser(p)) for p in paths)  # noqa: PTH111


def _quoted(path: str) -> str:
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + (m[2] and "\\'"), path) + "'"


def _unquoted(value: str) -> str:
    """Hydra's grammar doubles the backslashes before a quote, and no others."""
    return re.sub(rf"(\\+)(?={value[0]}|$)", lambda m: m[1][: len(m[1]) // 2], value[1:-1])


def _new_folder(overrides: list[str]) -> str:
    # A requeued batch job, and every rank of it, must find the same folder again.
    if (job := os.environ.get("SLURM_JOB_ID")) and not os.isatty(0):
        return f"outputs/slurm-{job}-{settings_hash(overrides)[:6]}"
    return f"outputs/{datetime.now():%Y-%m-%d_%H-%M-%S}_{os.getpid()}"
