"""A finished run folder, opened for analysis. It needs neither Lightning nor the data folder."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import yaml

from gpricing.errors import StorageError
from gpricing.storage import check_version, read_json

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


def read_config(folder: Path) -> dict[str, Any]:
    path = folder / "config.yaml"
    try:
        document = yaml.safe_load(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise StorageError(f"{folder}: not a run folder: it has no config.yaml") from error
    except (yaml.YAMLError, ValueError) as error:
        raise StorageError(f"{path}: damaged YAML: {error}") from error
    return check_version(path, document, FORMAT_VERSION)


@dataclass(frozen=True)
class Run:
    """One pricing run. ``metrics.json`` is written last, so it marks a run as finished."""

    folder: Path

    @cached_property
    def config(self) -> dict[str, Any]:
        return read_config(self.folder)

    @cached_property
    def metrics(self) -> dict[str, Any]:
        return read_json(self.folder / "metrics.json", FORMAT_VERSION)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """``PREDICTION_COLUMNS``. ``smile`` is NaN on a day with no earlier quotes."""
        table = self._table("predictions.csv", PREDICTION_COLUMNS)
        dates = {c: pd.to_datetime(table[c]).astype("datetime64[ns]") for c in ("date", "expiry")}
        return table.assign(**dates)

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
            return Days(**load_file(path))
        except (OSError, SafetensorError, TypeError) as error:
            raise StorageError(f"{path}: cannot read: {error}") from error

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
    """The finished pricing runs at or below each path, once each."""
    found: dict[Path, Run] = {}
    for path in paths:
        folders = [file.parent for file in sorted(path.rglob("predictions.csv"))]
        finished = [folder for folder in folders if (folder / "metrics.json").is_file()]
        if not finished:
            raise StorageError(f"{path}: no finished pricing run here or below")
        found.update({folder.resolve(): Run(folder) for folder in finished})
    return list(found.values())
