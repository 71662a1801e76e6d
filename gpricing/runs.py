"""A finished run folder, opened for analysis. It needs neither Lightning nor the data folder."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from gpricing.errors import StorageError
from gpricing.storage import check_version, read_json, read_yaml

if TYPE_CHECKING:
    from gpricing.batch import Batch, Days
    from gpricing.models.branches import Branches

FORMAT_VERSION = 1
SPLITS = ("train", "val", "test")
PREDICTORS = ("model", "bsm", "bs_forecast", "smile")
PREDICTION_COLUMNS = (
    *("date", "expiry", "strike", "type", "bucket", "split", "market"),
    *PREDICTORS,
    *("spot", "tau", "trading_days", "rate", "volume"),
)


# Settings that runs of earlier releases lack, at the values that those runs had in effect.
ADDED_SETTINGS = {
    "init": None,
    "data.dirs": None,
    "data.last_days": None,
    "schedule.loss.mae": None,
    "schedule.pretrain.half_life": None,
    "schedule.finetune.half_life": None,
}
ADDED_MODEL_SETTINGS: dict[str, dict[str, Any]] = {
    "anchored": {"layout": 1, "any_inputs": False},
    "dual": {"generator": "network"},
}


def flatten(config: Mapping[str, Any], without: Collection[str] = ()) -> dict[str, Any]:
    """Dotted keys and their values, less the keys and blocks in ``without``.

    >>> flatten({"a": {"b": 1, "c": {"d": 2}}, "e": 3}, without=["a.c"])
    {'a.b': 1, 'e': 3}
    """

    def walk(block: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for key, value in block.items():
            if (name := f"{prefix}{key}") not in without:
                yield from (
                    walk(value, f"{name}.") if isinstance(value, Mapping) else [(name, value)]
                )

    return dict(walk(config, ""))


def read_config(folder: Path) -> dict[str, Any]:
    """A run's ``config.yaml``, with the settings that its release did not have filled in."""
    if not (path := folder / "config.yaml").is_file():
        raise StorageError(f"{folder}: not a run folder: it has no config.yaml")
    config = check_version(path, read_yaml(path), FORMAT_VERSION)
    own = ADDED_MODEL_SETTINGS.get(str(flatten(config).get("model.name")), {})
    return fill_in(config, ADDED_SETTINGS | {f"model.{k}": v for k, v in own.items()})


def fill_in(config: dict[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Add to ``config`` those dotted ``settings`` that it lacks, where it has their block."""
    for key, value in settings.items():
        *parents, last = key.split(".")
        block: Any = config
        for parent in parents:
            block = block.get(parent) if isinstance(block, dict) else None
        if isinstance(block, dict):
            block.setdefault(last, value)
    return config


@dataclass(frozen=True)
class Run:
    """One pricing run. ``metrics.json`` is written last, so it marks a run as finished.

    Attributes:
        source: One of the markets of a run on several. Everything is then that market's alone.
    """

    folder: Path
    source: str | None = None

    @cached_property
    def config(self) -> dict[str, Any]:
        config = read_config(self.folder)
        if self.source is not None:
            folders = dict(zip(self.metrics["sources"], config["data"]["dirs"], strict=True))
            config["data"]["dir"], prefix = folders[self.source], f"{self.source}/"
            inputs = config["inputs"].items()
            config["inputs"] = {
                k.removeprefix(prefix): v for k, v in inputs if k.startswith(prefix)
            }
        return config

    @cached_property
    def metrics(self) -> dict[str, Any]:
        metrics = read_json(self.folder / "metrics.json", FORMAT_VERSION)
        return metrics if self.source is None else metrics | metrics["sources"][self.source]

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """``PREDICTION_COLUMNS``. ``smile`` is NaN on a day with no earlier quotes."""
        table = self._predictions
        if self.source is not None:
            table = table[table["source"].astype(str) == self.source].reset_index(drop=True)
        if (self.folder / "metrics.json").is_file():
            self._check_counts(table)
        return table

    @cached_property
    def _predictions(self) -> pd.DataFrame:
        path, table = (
            self.folder / "predictions.csv",
            self._table("predictions.csv", PREDICTION_COLUMNS),
        )
        needed = [c for c in PREDICTION_COLUMNS if c not in ("smile", "volume")]
        try:
            dates = {
                c: pd.to_datetime(table[c]).astype("datetime64[ns]") for c in ("date", "expiry")
            }
            table = table.assign(
                **dates, **{c: pd.to_numeric(table[c]) for c in ("market", *PREDICTORS)}
            )
        except ValueError as error:
            raise StorageError(f"{path}: damaged: {str(error).splitlines()[0]}") from error
        if (gaps := table[needed].isna().any(axis=1)).any():
            raise StorageError(f"{path}, line {gaps.argmax() + 2}: damaged: a value is missing")
        return table

    def _check_counts(self, table: pd.DataFrame) -> None:
        """A file that was cut at the end of a line reads well, and would give other errors."""
        for split, errors in self.metrics.get("errors", {}).items():
            scored, found = (
                errors["model"].get("all", {}).get("n", 0),
                (table["split"] == split).sum(),
            )
            if found != scored:
                raise StorageError(
                    f"{self.folder / 'predictions.csv'}: cut short or edited: it has {found:,} "
                    f"{split} rows, but metrics.json counts {scored:,}. Restore it, or delete "
                    f"metrics.json and train with resume={self.folder} to write both again."
                )

    @cached_property
    def losses(self) -> pd.DataFrame:
        """The loss curves. ``stage`` is ``pretrain``, ``finetune``, or either with a suffix."""
        return self._table("logs/losses.csv", ("stage", "phase", "step", "loss"))

    @cached_property
    def model(self) -> "Branches":
        from gpricing.models.store import load_model

        return load_model(self.folder)[0]

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.predictions["date"].unique()).sort_values()

    @cached_property
    def days(self) -> "Days":
        """The model's inputs on each of ``dates``."""
        from safetensors import SafetensorError
        from safetensors.torch import load_file

        from gpricing.batch import Days

        path = self.folder / "days.safetensors"
        try:
            days = Days(**load_file(path))
        except (OSError, SafetensorError, TypeError) as error:
            raise StorageError(f"{path}: cannot read: {error}") from error
        if "sources" not in self.metrics:
            return days
        if self.source is None:
            raise StorageError(f"{self.folder} has several markets: open it with find_runs")
        sources = self._predictions.drop_duplicates(["source", "date"])["source"].astype(str)
        (rows,) = (sources == self.source).to_numpy().nonzero()
        return days.take(slice(rows[0], rows[-1] + 1))

    def batch(self, rows: pd.DataFrame) -> "Batch":
        """The batch of some rows of ``predictions``."""
        from gpricing.features import make_batch

        return make_batch(rows.rename(columns={"market": "price"}), self.dates, self.days)

    def _table(self, name: str, columns: Iterable[str]) -> pd.DataFrame:
        path = self.folder / name
        try:
            table = pd.read_csv(path, engine="pyarrow")
        except (OSError, ValueError) as error:
            raise StorageError(f"{path}: cannot read: {error}") from error
        if missing := [column for column in columns if column not in table]:
            raise StorageError(f"{path}: missing the columns {', '.join(missing)}")
        return table


def find_runs(paths: Iterable[Path]) -> list[Run]:
    """The finished pricing runs at or below each path, once each: or once for each market."""
    found: dict[Path, Run] = {}
    for path in paths:
        folders = [file.parent for file in sorted(path.rglob("predictions.csv"))]
        finished = [folder for folder in folders if (folder / "metrics.json").is_file()]
        if not finished:
            raise StorageError(f"{path}: no finished pricing run here or below")
        found.update({folder.resolve(): Run(folder) for folder in finished})
    return [
        Run(run.folder, source)
        for run in found.values()
        for source in run.metrics.get("sources", [None])
    ]
