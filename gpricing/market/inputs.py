"""One input of a data folder, with its columns known by key and not by header."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpricing.errors import DataError
from gpricing.files.dates import parse_times
from gpricing.files.frames import frame_table
from gpricing.files.layout import DATE_LIKE, plain
from gpricing.files.numbers import parse_numbers
from gpricing.files.reading import Table, read_tables
from gpricing.market.headers import HEADERS, is_first_spelling
from gpricing.market.hints import column_advice
from gpricing.market.settings import Settings
from gpricing.market.vendors import ANYONE, VENDORS, Vendor

# The options' needs depend on their codes and their files' names, so they are checked apart.
_NEEDS = {
    "underlying": ("date", "close"),
    "volatility": ("date", "horizon", "volatility"),
    "sentiment": ("date", "bullish", "bearish"),
}


class Columns:
    """A table of one input."""

    def __init__(
        self, table: Table, name: str, named: dict[str, str], vendor: Vendor = ANYONE
    ) -> None:
        self.table, self.name, self.vendor = table, name, vendor
        found = {k: h if h in table.cells else table.find(h) for k, h in named.items()}
        self.named = {key: header for key, header in found.items() if header}

    def candidates(self, key: str) -> list[str]:
        """Every header that may hold ``key``, best first."""
        if key in self.named:
            return [self.named[key]]
        present = {plain(header) for header in self.table.cells} - {
            plain(header) for header in (*self.named.values(), *self.vendor.ignored)
        }
        own = self.vendor.columns.get(key, "").split()
        spellings = [name for name in HEADERS[self.name][key] if plain(name) in present]
        spellings.sort(key=is_first_spelling, reverse=True)
        spellings = [*(name for name in own if plain(name) in present), *spellings]
        return [header for name in spellings if (header := self.table.find(name))]

    def find(self, key: str) -> str | None:
        found = self.candidates(key)
        if not found and key == "date":
            # pandas saves its index with no header, or under one of its own.
            nameless = ("column1", "unnamed0", "index", "indexlevel0")
            found = [header for header in self._dated() if plain(header) in nameless]
        return found[0] if found else None

    def is_later(self, key: str) -> bool:
        """Whether ``key`` is found only under a header that the first release passed over."""
        header = self.find(key)
        return bool(header and key not in self.named and not is_first_spelling(header))

    def require(self, key: str) -> str:
        if header := self.find(key):
            return header
        raise self.missing(key, [key])

    def missing(self, what: str, keys: Sequence[str]) -> DataError:
        return self.absence(what, column_advice(self.table, self.name, keys, self.named.values()))

    def absence(self, what: str, remedy: str) -> DataError:
        shown = ", ".join(repr(header[:40]) for header in self.table.cells.columns[:40])
        return DataError(f"{self.table.name}: no column for {what} among {shown}. {remedy}")

    def lookup(self, *spellings: str) -> str | None:
        """A column that has no key, and that nothing depends on: the first of its name."""
        headers = {plain(header): header for header in reversed(self.table.cells.columns)}
        return next((headers[name] for name in map(plain, spellings) if name in headers), None)

    def own(self, key: str) -> str | None:
        """The column that the vendor declares for ``key``."""
        return self.lookup(*self.vendor.columns.get(key, "").split())

    def matches(self, header: str | None, pattern: str) -> NDArray[np.bool_]:
        """Which rows hold a value of this form, in any case. None if there is no such column."""
        if header is None:
            return np.zeros(len(self.table.cells), dtype=bool)
        row, values = self.table.distinct(header)
        return values.str.fullmatch(f"(?i)(?:{pattern})").to_numpy(dtype=bool)[row]

    def numbers(self, key: str, needed: bool = False, whole: bool = False) -> NDArray[np.float64]:
        """NaN where a value is missing, and throughout if the column is and is not ``needed``."""
        header = self.require(key) if needed else self.find(key)
        if header is None:
            return np.full(len(self.table.cells), np.nan)
        return parse_numbers(self.table, header, whole)

    def times(self, key: str, timezone: str) -> pd.DatetimeIndex:
        """A time for every row."""
        header = self.require(key)
        times = parse_times(self.table, header, timezone)
        if times.hasnans:
            raise self.table.cell_error(header, times.isna(), "is no date, and each row needs one")
        return times

    def frame(self, **columns: object) -> pd.DataFrame:
        return pd.DataFrame(columns, index=self.table.cells.index)

    def _dated(self) -> list[str]:
        first = self.table.cells.head(1)
        return [h for h in first if any(DATE_LIKE.fullmatch(cell) for cell in first[h])]


class Input:
    """Every table of ``options``, ``underlying`` or the like. Frames keep the rows' labels.

    Args:
        without: Tells the headers of columns to pass over.
    """

    def __init__(
        self,
        name: str,
        path: Path | pd.DataFrame,
        settings: Settings,
        without: Callable[[str], bool] | None = None,
    ) -> None:
        named = settings.columns.get(name, {})
        spellings = [spelling for names in HEADERS[name].values() for spelling in names]
        if name == "options":
            spellings += [word for vendor in VENDORS for word in vendor.headers]
        if isinstance(path, pd.DataFrame):
            tables, path = [frame_table(path, "chain")], Path("chain")
        else:
            tables = read_tables(path, [*spellings, *named.values()])
        if without:
            tables = [
                replace(table, cells=table.cells.drop(columns=[*filter(without, table.cells)]))
                for table in tables
            ]
        self.name, self.path = name, path
        self.notes = [note for table in tables for note in table.notes]
        self.tables = [
            Columns(replace(table, date_order=settings.date_order), name, named)
            for table in tables
            if len(table.cells)
        ]
        if not self.tables:
            raise DataError(f"{path}: has a header but no rows")
        for key, header in named.items():
            if not any(key in columns.named for columns in self.tables):
                raise DataError(
                    f"{path}: no column {header!r}, which market.yaml names for {key}. "
                    f"The columns are {', '.join(map(repr, tables[0].cells.columns[:40]))}."
                )
        for columns in self.tables:
            if absent := [key for key in _NEEDS.get(name, ()) if not columns.find(key)]:
                raise columns.missing(", ".join(absent), absent)

    def collect(self, read: Callable[[Columns], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat([read(columns) for columns in self.tables])

    def where(self, row: int) -> str:
        return self.tables[0].table.where(row)

    def refuse(self, wrong: pd.Series, cause: Callable[[int], str] | str) -> None:
        """Raise for the first row that is ``wrong``. A callable ``cause`` gets its label."""
        if wrong.any():
            row = int(wrong.index[np.argmax(wrong.to_numpy())])
            raise DataError(f"{self.where(row)}: {cause(row) if callable(cause) else cause}")

    def skip(self, frame: pd.DataFrame, unwanted: pd.Series, why: str) -> pd.DataFrame:
        """Leave rows out, and say so."""
        if unwanted.any():
            first = self.where(unwanted.index[np.argmax(unwanted.to_numpy())])
            self.notes.append(f"Skipped {unwanted.sum():,} {self.name} row(s) {why}: see {first}.")
        return frame[~unwanted.to_numpy()]

    def repeats(self, frame: pd.DataFrame, keys: list[str], values: list[str]) -> pd.Series:
        """Which rows repeat an earlier one. Rows with the same keys must agree on ``values``."""
        repeated = frame.duplicated(keys)
        if not repeated.any():
            return repeated

        conflicts = np.flatnonzero(repeated & ~frame.duplicated(keys + values))
        if not len(conflicts):
            return repeated
        this = frame.iloc[conflicts[0]]
        first = frame[(frame[keys] == this[keys]).all(axis=1)].iloc[0]
        value = next(key for key in values if first[key] != this[key])
        same = ", ".join(keys).replace("is_call", "type")
        raise DataError(
            f"{self.where(this.name)}: conflicts with {self.where(first.name)}: the same {same}, "
            f"but {value} is {this[value]:.10g} here and {first[value]:.10g} there. Remove one."
        )
