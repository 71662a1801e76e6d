"""Runs sorted into settings: those that differ only in seed and walk-forward window."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from gpricing.errors import StorageError
from gpricing.models.base import PricingModel
from gpricing.runs import Run, flatten

CONTRACT = ["date", "expiry", "strike", "type"]
# Where, when and on what a run was made. The hashes under `inputs` stand for the data folder.
NOT_CHOICES = (
    *("seed", "split.window", "output", "resume", "cache", "trainer", "logger"),
    *("data.dir", "format_version", "overrides", "versions"),
)
NEEDED = ("model.name", "split.name", "buckets", "previous_surface", "placebo", "gate.otm")
FBSDE_WEIGHTS = ("schedule.loss.terminal", "schedule.loss.path")

Choices = dict[str, Any]


def choices_of(config: Mapping[str, Any]) -> Choices:
    """The dotted keys of a config that bear on the result."""
    return flatten(config, without=(*NOT_CHOICES, "inputs")) | {"inputs": config.get("inputs")}


def scored_on(run: Run) -> str:
    return "test" if run.metrics["errors"].get("test", {}).get("model") else "val"


@dataclass(eq=False)
class Seed:
    """One seed of a setting: a run, or the windows of a walk-forward joined into one series."""

    number: int
    runs: list[Run]

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The test rows, or with none the validation rows, in an order that no run decides."""
        scored = [run.predictions[run.predictions["split"] == scored_on(run)] for run in self.runs]
        return pd.concat(scored).sort_values(CONTRACT, ignore_index=True)

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        """By bucket. Two seeds share one only if contracts, days and market prices all agree."""
        values = self.rows[[*CONTRACT, "market"]].astype({"strike": float, "market": float})
        hashed = pd.util.hash_pandas_object(values, index=False).groupby(self.rows["bucket"])
        return {str(b): hashlib.sha256(part.to_numpy().tobytes()).hexdigest() for b, part in hashed}

    def key(self, buckets: Iterable[str]) -> tuple[str | None, ...]:
        return tuple(self.fingerprints.get(bucket) for bucket in buckets)


@dataclass(eq=False)
class Setting:
    choices: Choices
    seeds: list[Seed] = field(default_factory=list)
    label: str = ""

    @property
    def runs(self) -> list[Run]:
        return [run for seed in self.seeds for run in seed.runs]

    @property
    def model(self) -> str:
        return self.choices["model.name"]

    @property
    def declared(self) -> PricingModel:
        """One of its models, for what it declares that it takes and offers."""
        return self.runs[0].model.shared

    @property
    def buckets(self) -> list[str]:
        return sorted(self.choices["buckets"])

    @property
    def chronological(self) -> bool:
        return self.choices["split.name"] == "chronological"

    @property
    def is_tested(self) -> bool:
        return scored_on(self.runs[0]) == "test"

    @property
    def is_desk(self) -> bool:
        """Whether it is set up to mark later days from the day before's quotes."""
        return self.choices["previous_surface"] and self.choices["split.name"] != "random_days"

    @property
    def n_windows(self) -> int:
        return self.choices.get("split.n_windows", 1)

    @property
    def simulated(self) -> bool:
        return self.runs[0].metrics["simulated"]

    @property
    def has_sentiment(self) -> bool:
        return any(self.runs[0].metrics["gates"].values())

    @property
    def is_placebo(self) -> bool:
        return self.choices["placebo"]

    @property
    def is_ablation(self) -> bool:
        return not any(self.choices[key] for key in FBSDE_WEIGHTS)

    @cached_property
    def coverage(self) -> frozenset[str]:
        return frozenset(value for seed in self.seeds for value in seed.fingerprints.values())

    def differences(self, other: "Setting") -> set[str]:
        keys = {*self.choices, *other.choices}
        return {key for key in keys if self.choices.get(key) != other.choices.get(key)}


def sort_runs(runs: Iterable[Run]) -> tuple[list[Setting], list[Run]]:
    """The settings, and the runs left out for repeating a setting's seed and window."""
    settings: list[Setting] = []
    repeats = []
    for run in runs:
        choices = choices_of(run.config)
        if missing := [key for key in (*NEEDED, *FBSDE_WEIGHTS) if key not in choices]:
            raise StorageError(f"{run.folder / 'config.yaml'}: missing {', '.join(missing)}")
        setting = next((s for s in settings if s.choices == choices), None)
        if setting is None:
            settings.append(setting := Setting(choices))
        seed = next((s for s in setting.seeds if s.number == run.config["seed"]), None)
        if seed is None:
            setting.seeds.append(Seed(run.config["seed"], [run]))
        elif _window(run) in map(_window, seed.runs):
            repeats.append(run)
        else:
            seed.runs = sorted([*seed.runs, run], key=_window)
        setting.seeds.sort(key=lambda seed: seed.number)
    return settings, repeats


def _window(run: Run) -> int:
    return run.config["split"].get("window", 0)
