"""The one way in for users' tables. Cells stay text until a column parser is asked for them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from gpricing.errors import DataError
from gpricing.files import sources
from gpricing.files.formats import read_grids
from gpricing.files.layout import MISSING, SUSPECT, Grid, is_not_data, plain

# A row's label is its number in its file, plus this for each earlier file.
FILE_STRIDE = 2**40
# Where one row of a file becomes several, each after the first adds this to its label.
PART_STRIDE = 2**26
# Parsing holds a file as text and as columns, beside its bytes.
_COPIES = 2
# FRED, SAS and Stata write a point for a missing value.
_MISSING = MISSING | {"."}


class CellError(DataError):
    """Some cells of one column cannot be read. ``rows`` are their labels."""

    header: str
    rows: pd.Index
    cause: str


@dataclass(frozen=True)
class Table:
    """Rows that share a header, from one file or many.

    Attributes:
        cells: Untouched text under the files' own headers. The index labels each row for
            :meth:`where`, and is the row number if there is one file.
        files: The name of every file of the input, also those that went to another table.
        separator: Between cells, or empty if the format has none.
        date_order: ``dmy``, ``mdy`` or ``ymd``, if the user has said how dates are written.
        above: The rows over the header, by the file's position in ``files``.
        labels: What to call each row, if the table came from a DataFrame.
        damaged: What is wrong with each row of the wrong length, if reading was not strict.
    """

    cells: pd.DataFrame
    files: tuple[str, ...]
    name: str
    separator: str = ""
    date_order: str | None = None
    notes: tuple[str, ...] = ()
    above: Mapping[int, Sequence[Sequence[str]]] = field(default_factory=dict)
    labels: pd.Index | None = None
    damaged: Mapping[int, str] = field(default_factory=dict)

    def find(self, *spellings: str) -> str | None:
        """The header that matches the earliest spelling, whatever its case, spacing or unit."""
        for spelling in spellings:
            found = [header for header in self.cells if plain(header) == plain(spelling)]
            for other in found[1:]:
                if not self.cells[other].equals(self.cells[found[0]]):
                    raise DataError(
                        f"{self.name}: the columns {found[0]!r} and {other!r} differ, and either "
                        f"could be {spelling}. Rename or remove one."
                    )
            if found:
                return str(found[0])
        return None

    def distinct(self, header: str) -> tuple[NDArray[np.intp], pd.Series]:
        """Each row's position among the column's different values, and those values.

        They are trimmed, full-width forms are made plain, and missing ones are empty.
        """
        codes, uniques = pd.factorize(self.cells[header])
        values = pd.Series(uniques, dtype="string[pyarrow]")
        if values.str.contains(r"[^ -~]").any():
            values = values.str.normalize("NFKC").str.replace("−", "-")
            values = values.str.replace("[\x00\u200b\u200e\u200f\ufeff]", "", regex=True)
        values = values.str.strip()
        if values.str.startswith(("=", "'")).any():
            # ="..." and a leading apostrophe keep spreadsheets from reformatting a value.
            values = values.str.replace(r"""^(?:="(.*)"$|')""", r"\1", regex=True)
        return codes, values.mask(values.str.lower().isin(_MISSING), "")

    def where(self, row: int) -> str:
        file, number = divmod(int(row), FILE_STRIDE)
        number %= PART_STRIDE
        return f"{self.files[file]}, row {number if self.labels is None else self.labels[number]}"

    def error(self, row: int, cause: str) -> DataError:
        return DataError(f"{self.where(row)}: {cause}")

    def cell_error(self, header: str, wrong: NDArray[np.bool_], cause: str) -> DataError:
        """An error that quotes the first of a column's ``wrong`` cells."""
        position = int(np.argmax(wrong))
        value = self.cells[header].iloc[position]
        place = self.where(self.cells.index[position])
        error = CellError(f"{place}: {value[:60]!r} under {header!r} {cause}")
        error.header, error.rows, error.cause = header, self.cells.index[wrong], cause
        return error


def read_table(path: Path | str, headers: Iterable[str] = (), strict: bool = True) -> Table:
    """Read a file, an archive or a folder whose parts all have the same columns.

    ``headers`` are names that the header row may hold. They help to find it below a title.
    Unless ``strict``, a row of the wrong length is kept and listed in ``damaged``, and no row
    below the header is taken for its units.
    """
    first, *others = read_tables(path, headers, strict)
    if others:
        raise DataError(f"{others[0].name}: its columns or separator differ from {first.name}'s")
    return first


def read_tables(path: Path | str, headers: Iterable[str] = (), strict: bool = True) -> list[Table]:
    """One table for each different header. Their row labels do not collide."""
    known = frozenset(map(plain, headers)) - {""}
    groups: dict[tuple[tuple[str, ...], str], list[tuple[int, Grid]]] = defaultdict(list)
    files: list[str] = []
    n_rows = 0
    for file in sources.list_files(Path(path)):
        for name, content in sources.unpack(str(file), sources.read_bytes(file)):
            sources.require_memory(name, _COPIES * len(content))
            for grid in read_grids(name, content, known, strict):
                groups[grid.headers, grid.separator].append((len(files), grid))
                files.append(grid.name)
                n_rows += len(grid.rows)
                if n_rows > sources.MAX_ROWS:
                    raise sources.over_limit(str(path), sources.MAX_ROWS, "rows")
    if not files:
        raise DataError(f"{path}: holds no data file")
    return [_join(group, tuple(files)) for group in groups.values()]


def _join(group: Sequence[tuple[int, Grid]], files: tuple[str, ...]) -> Table:
    first = group[0][1]
    parts = [pa.table(list(grid.columns), names=list(first.headers)) for _, grid in group]
    cells = pa.concat_tables(parts).to_pandas(use_threads=False)
    cells.index = np.concatenate([grid.rows + file * FILE_STRIDE for file, grid in group])
    nameless = [header for i, header in enumerate(first.headers, 1) if header == f"column {i}"]
    blank = [header for header in nameless if not (cells[header].str.strip() != "").any()]
    if len(blank) < len(first.headers):
        cells = cells.drop(columns=blank)
    codes, lead = pd.factorize(cells.iloc[:, 0])
    is_suspect = np.array(lead.str.endswith(cells.columns[0]))
    # The pattern is slow, and no total or footnote begins with a digit.
    is_wordy = ~np.asarray(lead.str.match("[0-9]"))
    is_suspect[is_wordy] |= lead[is_wordy].str.fullmatch(SUSPECT)
    suspects = cells[is_suspect[codes]]
    rows = zip(suspects.index, suspects.to_numpy().tolist(), strict=True)
    skipped = [label for label, row in rows if is_not_data(row, list(cells.columns))]
    remarks = defaultdict(list)
    for _, grid in group:
        for remark in [*([f"Read as {grid.code_page}"] if grid.code_page else []), *grid.notes]:
            remarks[remark].append(grid.name)
    notes = tuple(
        f"{remark}: {names[0]}{f' and {len(names) - 1:,} more' if names[1:] else ''}."
        for remark, names in sorted(remarks.items())
    )
    cells = cells.drop(index=skipped) if skipped else cells
    above = {file: grid.above for file, grid in group if grid.above}
    damaged = {
        file * FILE_STRIDE + row: why for file, grid in group for row, why in grid.damaged.items()
    }
    return Table(cells, files, first.name, first.separator, None, notes, above, damaged=damaged)
