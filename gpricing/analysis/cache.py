"""Results of costly analyses, kept in the run's ``analysis/`` folder."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import pandas as pd

from gpricing.errors import StorageError
from gpricing.runs import Run
from gpricing.storage import code_hash, file_hash, read_json, settings_hash, write_json

FORMAT_VERSION = 1
SOURCES = ("predictions.csv", "days.safetensors", "model/model.json")


def result_path(run: Run, name: str) -> Path:
    """Each market of a run on several has its own file."""
    suffix = "" if run.source is None else f"-{settings_hash(run.source)[:8]}"
    return run.folder / "analysis" / f"{name}{suffix}.json"


def store(run: Run, name: str, table: pd.DataFrame) -> None:
    """Keep a table of numbers, text and an optional ``date``."""
    if "date" in table:
        table = table.assign(date=table["date"].dt.strftime("%Y-%m-%d"))
    columns = table.astype(object).where(table.notna(), None).to_dict("list")
    content = {"source": _fingerprint(run), "columns": columns}
    write_json(result_path(run, name), content, FORMAT_VERSION)


def recall(run: Run, name: str) -> pd.DataFrame | None:
    """The stored table, unless it is absent, damaged, or from other files or other code."""
    try:
        stored = read_json(result_path(run, name), FORMAT_VERSION)
        if stored["source"] != _fingerprint(run):
            return None
        table = pd.DataFrame(stored["columns"])
        if "date" in table:
            table["date"] = pd.to_datetime(table["date"]).astype("datetime64[ns]")
    except (StorageError, KeyError, ValueError):
        return None
    return table


def cached(run: Run, name: str, compute: Callable[[Run], pd.DataFrame]) -> pd.DataFrame:
    """Recall a table, or compute it and keep it if the run folder can be written."""
    table = recall(run, name)
    if table is None:
        table = compute(run)
        with suppress(StorageError):
            store(run, name, table)
    return table


def _fingerprint(run: Run) -> str:
    try:
        files = [file_hash(run.folder / name) for name in SOURCES]
        return settings_hash([code_hash(), run.source, *files])
    except OSError as error:
        raise StorageError(f"{error.filename}: cannot read: {error.strerror}") from error
