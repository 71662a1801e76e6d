"""CSV and its relatives."""

import csv
import io
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gpricing.errors import DataError
from gpricing.files import sources
from gpricing.files.layout import (
    HEAD_ROWS,
    SECTION,
    Grid,
    find_header,
    is_not_data,
    rows_above,
    split_head,
    unique_names,
)

# Splits nothing, so that a single column of text keeps its commas.
_NO_SEPARATOR = "\x1f"
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_CHUNK_ROWS = 50_000
_HEAD_CHARACTERS = 1_000_000


def read_delimited(name: str, text: str, known: frozenset[str], strict: bool = True) -> Grid:
    if max(text.count("\n"), text.count("\r")) > sources.MAX_ROWS:
        raise sources.over_limit(name, sources.MAX_ROWS, "rows")
    lines = [line.group() for line in islice(_LINE.finditer(text, 0, _HEAD_CHARACTERS), HEAD_ROWS)]
    separator = _separator(lines, known)
    head = _head(lines, separator)
    if not head:
        raise DataError(f"{name}, row 1: too long to be the header of a table")
    names, start = split_head(head, known, strict)
    if len(names) > sources.MAX_COLUMNS:
        raise sources.over_limit(name, sources.MAX_COLUMNS, "columns")
    # Blanks after a separator are layout if the header has them too, and otherwise content.
    padded = separator == " " or (len(names) > 1 and all(n[:1] in ("", " ") for n in names[1:]))
    padded = padded and any(names)
    grid = None
    if '"' not in text and not padded:
        grid = _read_regular(name, text[sum(map(len, lines[:start])) :], names, start, separator)
    if grid is None:
        records = _records(name, text, separator, padded)
        grid = gather(name, names, islice(records, start, None), start, separator, strict)
    return replace(grid, above=rows_above(head, known))


def gather(
    name: str,
    names: Sequence[str],
    records: Iterable[Sequence[str]],
    start: int,
    separator: str,
    strict: bool = True,
) -> Grid:
    """Turn rows into columns. A row of a length of its own would shift values, so is refused."""
    headers, width = unique_names(names), len(names)
    named = max((i + 1 for i, header in enumerate(names) if header.strip()), default=1)
    chunks: list[list[pa.Array]] = [[] for _ in headers]
    numbered, count = enumerate(records, start + 1), 0
    short: dict[int, list[int]] = defaultdict(list)
    last = n_data = 0

    damaged: dict[int, str] = {}

    def misfit(number: int, length: int) -> None:
        damaged[number] = (
            f"{length} cells under a header of {width}. The row is cut short, or a value that "
            f"holds {separator!r} lacks its quotes."
        )
        if strict:
            raise DataError(f"{name}, row {number}: {damaged[number]}")

    while batch := list(islice(numbered, _CHUNK_ROWS)):
        rows: list[Sequence[str]] = []
        for number, row in batch:
            if len(row) != width and is_not_data(row, headers):
                rows.append([""] * width)
                continue
            if len(row) != width:
                if any(cell.strip() for cell in row[width:]):
                    misfit(number, len(row))
                if len(row) < named and not (len(row) == 1 and re.fullmatch(SECTION, row[0])):
                    short[len(row)].append(number)
                row = [*row[:width], *[""] * (width - len(row))]
            rows.append(row)
            last, n_data = number, n_data + 1
        for chunk, column in zip(chunks, zip(*rows, strict=True), strict=True):
            chunk.append(pa.array(column, pa.string()))
        count += len(rows)
    # Some writers leave out the last cells as a habit. One such row, or a stump, is damage.
    habits = [n for n, rows_ in short.items() if n > named / 2 and len(rows_) >= min(2, n_data)]
    for length, numbers in short.items():
        if length < min(habits, default=named) or (numbers == [last] and length not in habits):
            for number in numbers:
                misfit(number, length)
    notes = []
    if habits:
        absent = ", ".join(map(repr, headers[min(habits) : named]))
        notes.append(f"Rows that end early are read as blank under {absent}")
    columns = [pa.chunked_array(chunk, pa.string()) for chunk in chunks]
    numbering = np.arange(count) + start + 1
    return Grid(name, headers, columns, numbering, separator, notes=tuple(notes), damaged=damaged)


def _read_regular(
    name: str, body: str, names: Sequence[str], start: int, separator: str
) -> Grid | None:
    """Arrow's reader is ten times as fast, but takes only rows of one length."""
    headers = unique_names(names)
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=headers, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(headers, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return Grid(name, headers, table.columns, np.arange(len(table)) + start + 1, separator)


def _records(name: str, text: str, separator: str, padded: bool) -> Iterator[list[str]]:
    # Tab-separated and one-column files are often written with no quoting at all.
    bare = separator in ("\t", _NO_SEPARATOR) and not _quotes_pair_up(text, separator)
    reader = csv.reader(
        io.StringIO(text, newline=""),
        delimiter=separator,
        skipinitialspace=padded,
        quoting=csv.QUOTE_NONE if bare else csv.QUOTE_MINIMAL,
        strict=True,
    )
    done = 0
    try:
        for record in reader:
            done += 1
            yield record
    except csv.Error as error:
        raise DataError(
            f"{name}, row {done + 1}: a quotation mark is not closed where its cell ends ({error})"
        ) from error


def _quotes_pair_up(text: str, separator: str) -> bool:
    try:
        for _ in csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True):
            pass
    except csv.Error:
        return False
    return True


def _head(lines: Sequence[str], separator: str) -> list[list[str]]:
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=separator == " "))
    except csv.Error:
        return []


def _separator(lines: Sequence[str], known: frozenset[str]) -> str:
    """The separator that shows the most known headers, and then the most rows as wide as they."""

    def merit(separator: str) -> tuple[int, int, int]:
        head = _head(lines, separator)
        if not head or not any(separator in line for line in lines):
            return 0, 0, 0
        position, hits = find_header(head, known)
        width = len(head[position])
        alike = Counter(map(len, head))[width]
        if width == 1 or (separator == " " and hits < 2):
            return 0, 0, 0
        return hits, alike, width

    merits = {separator: merit(separator) for separator in ",\t;|"}
    if max(merits.values())[0] < 2 and not any('","' in line for line in lines):
        merits[" "] = merit(" ")
    best = max(merits, key=merits.__getitem__)
    whole_lines = _head([line for line in lines if best * 2 not in line], _NO_SEPARATOR)
    lone_header = bool(whole_lines) and find_header(whole_lines, known)[1] > merits[best][0]
    return best if any(merits[best]) and not lone_header else _NO_SEPARATOR
