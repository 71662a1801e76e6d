"""Reading in which a bad cell costs its own row, and not the whole table."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpricing.files.numbers import parse_numbers
from gpricing.files.reading import CellError, Table


def leniently(
    table: Table, read: Callable[[Table], pd.DataFrame]
) -> tuple[pd.DataFrame | None, pd.Series]:
    """What ``read`` makes of the rows that it can read, or None, and each row's problem or ""."""
    problems = pd.Series("", table.cells.index, dtype=object)
    while len(table.cells):
        try:
            return read(table), problems
        except CellError as error:
            problems[error.rows] = quoted(table, error.header, error.rows, error.cause)
            table = replace(table, cells=table.cells.drop(index=error.rows))
    return None, problems


def lenient_numbers(
    table: Table, header: str, whole: bool = False
) -> tuple[NDArray[np.float64], pd.Series]:
    """A column's numbers, with NaN where one is missing or unreadable, and each row's problem."""
    found, problems = leniently(
        table, lambda rest: pd.DataFrame(parse_numbers(rest, header, whole), rest.cells.index)
    )
    if found is None:
        return np.full(len(problems), np.nan), problems
    return found[0].reindex(problems.index).to_numpy(), problems


def quoted(table: Table, header: str, labels: pd.Index, cause: str) -> list[str]:
    """A sentence for each of these rows' cells."""
    return [f"{header} {value or '(blank)'} {cause}" for value in table.cells.loc[labels, header]]
