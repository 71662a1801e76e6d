"""Atomic writes, versioned JSON and content hashes."""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpricing.errors import ConfigError, StorageError

PACKAGES = ("gpricing", "callbacks", "datamodules", "lightning_modules")
LIBRARIES = ("numpy", "scipy", "pandas", "torch", "exchange-calendars")

if TYPE_CHECKING:
    import pandas as pd


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside ``path``, and move it into place once it is complete.

    The scratch path may be made a file, or a folder if ``path`` does not exist yet.
    On any failure, whatever stood at ``path`` stays as it was.
    """
    if not path.name:
        raise StorageError(f"{path}: cannot write: it is a folder")
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}.partial.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        for file in scratch.rglob("*") if scratch.is_dir() else [scratch]:
            if file.is_file():
                with file.open("rb+") as handle:
                    os.fsync(handle.fileno())
        scratch.replace(path)
    except OSError as error:
        raise StorageError(f"{path}: cannot write: {error.strerror or error}") from error
    finally:
        if scratch.is_dir():
            shutil.rmtree(scratch, ignore_errors=True)
        elif scratch.exists():
            scratch.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8"))


def write_csv(path: Path, table: "pd.DataFrame", float_format: str | None = None) -> None:
    """Write a table with ISO dates and no index."""
    text = table.to_csv(
        index=False, date_format="%Y-%m-%d", float_format=float_format, lineterminator="\n"
    )
    write_text(path, text)


def check_csv_output(output: Path, inputs: Iterable[Path]) -> None:
    check_output(output, ".csv", inputs)


def check_output(output: Path, suffix: str, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, an output of another kind, or one that would change an input."""
    if output.is_dir() or output.suffix.lower() != suffix:
        raise ConfigError(f"{output}: the output must be a file whose name ends in {suffix}")
    for path in inputs:
        if output.resolve().is_relative_to(path.resolve()):
            raise ConfigError(f"{output}: this would change the input {path}. Write elsewhere.")


def write_json(path: Path, content: Mapping[str, Any], version: int) -> None:
    document = {"format_version": version, **content}
    write_text(path, json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path, version: int) -> dict[str, Any]:
    """Read what :func:`write_json` wrote, in any format version up to ``version``."""
    try:
        document = json.loads(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise StorageError(f"{path}: cannot read: {error.strerror}") from error
    except ValueError as error:
        raise StorageError(f"{path}: damaged JSON: {error}") from error
    return check_version(path, document, version)


def read_yaml(path: Path) -> Any:
    """Plain values only: a tag that would build an object is an error."""
    import yaml

    try:
        return yaml.safe_load(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise StorageError(f"{path}: cannot read: {error.strerror}") from error
    except (yaml.YAMLError, ValueError) as error:
        raise StorageError(f"{path}: damaged YAML: {error}") from error


def check_version(path: Path, document: Any, version: int) -> dict[str, Any]:
    """Return a stored mapping if this release can read it."""
    found = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(found, int):
        raise StorageError(f"{path}: no format_version, so gpricing did not write this file")
    if found > version:
        raise StorageError(
            f"{path}: format version {found} is newer than this release reads ({version}). "
            "Upgrade gpricing."
        )
    return dict(document)


def file_hash(path: Path) -> str:
    """SHA-256 of a file's bytes."""
    with path.open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()


@cache
def code_hash() -> str:
    """A hash of every source file and the numerical libraries, for the keys of cached results.

    Any edit, new file, move or upgrade changes it, so no cache serves what other code computed.
    """
    root = Path(__file__).parent.parent
    files = [file for name in PACKAGES for file in (root / name).rglob("*")]
    sources = sorted(file for file in files if file.suffix in (".py", ".c") and file.is_file())
    hashes = {file.relative_to(root).as_posix(): file_hash(file) for file in sources}
    return settings_hash([hashes, *map(metadata.version, LIBRARIES)])


def settings_hash(settings: Any) -> str:
    """A short, stable key for anything that JSON can spell."""
    text = json.dumps(settings, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:20]
