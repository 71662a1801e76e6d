"""Rewrites the command line into one that Hydra reads as the user meant it."""

import os
import re
from datetime import datetime

from gpricing.errors import ConfigError
from gpricing.storage import settings_hash

PATH_KEYS = ("data.dir", "output", "resume", "cache", "hydra.run.dir", "hydra.sweep.dir")
RANGE = re.compile(r"(-?\d+)\.\.(-?\d+)")


def rewrite(arguments: list[str]) -> list[str]:
    """Spell out ``a..b``, quote paths, and settle the output folder. Twice is the same as once."""
    multirun = bool({"-m", "--multirun", "hydra.mode=MULTIRUN"} & set(arguments))
    flags, overrides = [], []
    for argument in arguments:
        # argparse wants all overrides in one row, with no flag between them.
        if argument.startswith("-") or ("=" not in argument and not argument.startswith("~")):
            flags.append(argument)
        else:
            overrides.append(_rewrite_override(argument, multirun))
    given = {key: value for key, _, value in (o.partition("=") for o in overrides)}
    if given.get("resume", "null") != "null":
        if multirun:
            raise ConfigError(
                "resume takes one run. To carry on a sweep, repeat its command with output=SWEEP."
            )
        if given.get("output", given["resume"]) != given["resume"]:
            raise ConfigError("resume=RUN carries on in RUN itself, so leave output out")
        overrides += [] if "output" in given else [f"output={given['resume']}"]
    elif given.get("output", "null") == "null":
        overrides.append(f"output={_new_folder(overrides)}")
    return overrides + flags


def _rewrite_override(argument: str, multirun: bool) -> str:
    key, _, value = argument.partition("=")
    if key in PATH_KEYS and value not in ("", "null") and value[0] not in "'\"":
        parts = value.split(",") if multirun and key == "data.dir" else [value]
        return f"{key}=" + ",".join(_quoted(os.path.expanduser(part)) for part in parts)  # noqa: PTH111
    if not (ends := RANGE.fullmatch(value)):
        return argument
    first, last = int(ends[1]), int(ends[2])
    if last < first:
        raise ConfigError(f"{argument} is empty: write the smaller number first")
    if not multirun:
        raise ConfigError(f"{argument} is a sweep: add -m to run it")
    return f"{key}=range({first},{last + 1})"


def _quoted(path: str) -> str:
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + (m[2] and "\\'"), path) + "'"


def _new_folder(overrides: list[str]) -> str:
    # A requeued batch job, and every rank of it, must find the same folder again.
    if (job := os.environ.get("SLURM_JOB_ID")) and not os.isatty(0):
        return f"outputs/slurm-{job}-{settings_hash(overrides)[:6]}"
    return f"outputs/{datetime.now():%Y-%m-%d_%H-%M-%S}_{os.getpid()}"
