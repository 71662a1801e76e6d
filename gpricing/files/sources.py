"""The bytes behind an input: folders walked, archives opened, limits enforced."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from gpricing.errors import DataError
from gpricing.machine import free_memory

MAX_FILE_BYTES = 10**9
MAX_UNPACKED_BYTES = 10**9
MAX_MEMBERS = 50_000
MAX_NESTING = 3
MAX_ROWS = 20_000_000
MAX_COLUMNS = 1_000
MAX_SHEET_CELLS = 50_000_000
USE_LESS = "Keep fewer days, products or columns in the files, or use a larger machine."

_TRIFLING_BYTES = 10**7
_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError)
_CLUTTER = re.compile(r"\.|~\$|__macosx$|thumbs\.db$|desktop\.ini$|readme|licen[sc]e", re.I)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}


def is_clutter(name: str) -> bool:
    """Whether a relative path is something that systems and people leave beside data."""
    return any(_CLUTTER.match(part) for part in PurePosixPath(name).parts)


def list_files(path: Path) -> list[Path]:
    """A file itself, or every data file under a folder."""
    if not path.is_dir():
        return [path]
    found = sorted(file for file in path.rglob("*") if not file.is_dir())
    return [file for file in found if not is_clutter(file.relative_to(path).as_posix())]


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size <= MAX_FILE_BYTES:
            with path.open("rb") as handle:
                # A pipe or a device reports no size.
                content = handle.read() if path.is_file() else handle.read(MAX_FILE_BYTES + 1)
            if len(content) <= MAX_FILE_BYTES:
                return content
    except OSError as error:
        raise DataError(f"{path}: cannot read: {error.strerror}") from error
    raise over_limit(str(path), MAX_FILE_BYTES, "bytes in a file")


def over_limit(name: str, limit: int, what: str) -> DataError:
    return DataError(f"{name}: over the limit of {limit:,} {what}. Keep only the part you need.")


def require_memory(name: str, size: int) -> None:
    """Stop before a step that needs ``size`` more bytes, since the system kills without a word."""
    if size > _TRIFLING_BYTES and size > (free := free_memory()):
        raise DataError(
            f"{name}: reading it needs at least {size / 1e9:.1f} GB more memory, and "
            f"{free / 1e9:.1f} GB is free. {USE_LESS}"
        )


def unpack(name: str, content: bytes) -> Iterator[tuple[str, bytes]]:
    """Yield the name and bytes of each plain file or workbook. Nothing is written to disk."""
    return _Unpacker().unpack(name, content, depth=0)


class _Unpacker:
    """Holds what is left of one file's allowance, which nested archives share."""

    def __init__(self) -> None:
        self.bytes_left, self.members_left = MAX_UNPACKED_BYTES, MAX_MEMBERS

    def unpack(self, name: str, content: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        if depth > MAX_NESTING:
            raise over_limit(name, MAX_NESTING, "archives inside one another")
        opener = next((o for magic, o in _STREAMS.items() if content.startswith(magic)), None)
        try:
            if opener:
                yield from self.unpack(name, self._stream(name, content, opener), depth + 1)
            elif content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                yield from self._zip(name, content, depth)
            else:
                yield name, content
        except (*_DAMAGE, NotImplementedError) as error:
            raise DataError(f"{name}: the archive is damaged or cut short ({error})") from error

    def _stream(self, name: str, content: bytes, opener: Callable[..., Any]) -> bytes:
        with opener(io.BytesIO(content)) as stream:
            # Seeking measures the stream without holding it.
            self._spend(name, stream.seek(self.bytes_left + 1), members=1)
            stream.seek(0)
            return bytes(stream.read())

    def _zip(self, name: str, content: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = sorted(archive.infolist(), key=lambda member: member.filename)
            self._spend(name, sum(member.file_size for member in members), len(members))
            if any(member.flag_bits & 1 for member in members):
                raise DataError(f"{name}: the archive needs a password. Unpack it first.")
            if _WORKBOOK_PARTS & set(archive.namelist()):
                for member in members:
                    _check_workbook_part(name, _member(archive, member))
                yield name, content
                return
            for member in members:
                if not member.is_dir() and not is_clutter(member.filename):
                    inner = f"{name}/{member.filename}"
                    yield from self.unpack(inner, _member(archive, member), depth + 1)

    def _spend(self, name: str, size: int, members: int) -> None:
        self.bytes_left -= size
        self.members_left -= members
        if self.bytes_left < 0:
            raise over_limit(name, MAX_UNPACKED_BYTES, "unpacked bytes")
        if self.members_left < 0:
            raise over_limit(name, MAX_MEMBERS, "files in an archive")


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    # Asking for the stated size bounds the work, and a false size then fails its checksum.
    with archive.open(member) as handle:
        return handle.read(member.file_size + 1)


def _check_workbook_part(name: str, part: bytes) -> None:
    if b"<!ENTITY" in part:
        raise DataError(f"{name}: the workbook declares XML entities, which are refused")
    if b"sheetData" in part:
        # A sheet is held as a full rectangle, so one far-off cell could exhaust the memory.
        letters = set(re.findall(rb" r=[\"']([A-Z]{1,3})\d", part))
        width = max((_column_number(column) for column in letters), default=0)
        height = max(map(int, re.findall(rb"row [^>]*?\br=[\"'](\d{1,9})", part)), default=0)
        if width * height > MAX_SHEET_CELLS:
            raise over_limit(name, MAX_SHEET_CELLS, "cells in a sheet")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
