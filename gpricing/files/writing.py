"""A user's own columns beside ours, written so that a spreadsheet opens them safely."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from gpricing.files.layout import plain
from gpricing.storage import write_text

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_HARMLESS = re.compile(r"-+|[-+]?[\d.,]+")


def beside(cells: pd.DataFrame, added: pd.DataFrame) -> pd.DataFrame:
    """Both tables' columns, row by row. A user's name that is also ours gains ``input_``.

    >>> beside(pd.DataFrame({"Delta": ["x"]}), pd.DataFrame({"delta": [1]})).columns.tolist()
    ['input_Delta', 'delta']
    """
    ours = {plain(name) for name in added}
    taken = ours | {plain(str(name)) for name in cells}
    names = []
    for name in cells:
        if plain(str(name)) in ours:
            while plain(name) in taken:
                name = f"input_{name}"
        names.append(name)
    return pd.concat([cells.set_axis(names, axis=1), added.set_axis(cells.index)], axis=1)


def without_formula(cell: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    is_formula = isinstance(cell, str) and _FORMULA.match(cell) and not _HARMLESS.fullmatch(cell)
    return f"'{cell}" if is_formula else cell


def write_for_spreadsheets(path: Path, table: pd.DataFrame) -> None:
    safe = table.apply(
        lambda cells: cells if cells.dtype.kind == "f" else cells.map(without_formula)
    )
    safe = safe.rename(columns=without_formula)
    # The writer quotes a lone carriage return only if lines end in one.
    text = safe.to_csv(index=False, float_format="%.12g", lineterminator="\r\n")
    # Without the byte-order mark, Excel reads UTF-8 in the local code page.
    write_text(path, text if text.isascii() else "\ufeff" + text)
