"""Columns of numbers, with either decimal mark and any usual thousands mark."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute
from numpy.typing import NDArray

from gpricing.files.reading import Table

_PLAIN = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_SCALES = {"%": 0.01, "万": 1e4, "亿": 1e8, "K": 1e3, "M": 1e6, "B": 1e9}
_SAMPLE_ROWS = 2000


def parse_numbers(table: Table, header: str, whole: bool = False) -> NDArray[np.float64]:
    """Floats, with NaN where a value is missing. ``2.5%`` is 0.025 and ``1.2万`` is 12,000.

    ``whole`` says that the column counts things, so that ``1,234`` can only be above a thousand.
    """
    if (clean := _already_clean(table.cells[header])) is not None:
        return clean
    codes, values = table.distinct(header)
    scale = np.ones(len(values))
    given = _flags(values != "")
    if not _flags(values.str.fullmatch(_PLAIN))[given].all():
        scale = values.str[-1:].map(_SCALES).astype(float).fillna(1).to_numpy()
        values = _bare(values)
    mark = _decimal_mark(table, header, codes, values, whole, scaled=scale != 1)
    group = "," if mark == "." else "."
    grouped = values.str.fullmatch(_grouped(group) + rf"(?:[{mark}]\d*)?")
    stray = _flags(values.str.contains(group, regex=False) & ~grouped)
    values = values.str.replace(group, "", regex=False).str.replace(mark, ".", regex=False)
    valid = _flags(values.str.fullmatch(_PLAIN)) & ~stray
    numbers = values.where(valid, "nan").astype("float64[pyarrow]").to_numpy(dtype=float)
    wrong = given & ~np.isfinite(numbers)
    if wrong.any():
        raise table.cell_error(header, wrong[codes], "is not a number")
    return np.where(scale == 1, numbers, np.round(numbers * scale, 12))[codes]


def _already_clean(cells: pd.Series) -> NDArray[np.float64] | None:
    """The usual case, at a tenth of the cost: bare numbers whose points are surely decimal."""
    text = pa.array(cells)
    try:
        numbers = np.array(text.cast(pa.float64()), dtype=float)
    except pa.ArrowException:
        return None
    pointed = text.filter(pyarrow.compute.match_substring(text, "."))[:100].to_pylist()
    unclear = bool(pointed) and all(re.fullmatch(_EITHER, value) for value in pointed)
    return None if unclear or not np.isfinite(numbers).all() else numbers


def _bare(values: pd.Series) -> pd.Series:
    """Without currency signs, units, and blanks or apostrophes between thousands."""
    values = values.str.replace(r"^[$¥€£₹]\s*|\s*[%万亿KMB元€]$", "", regex=True)
    spaced = values.str.fullmatch(r"[-+]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?")
    return values.mask(spaced, values.str.replace("[ '’]", "", regex=True))


def _decimal_mark(
    table: Table,
    header: str,
    codes: NDArray[np.intp],
    values: pd.Series,
    whole: bool,
    scaled: NDArray[np.bool_],
) -> str:
    """Ask the column, then the rest of the table, then the separator."""
    point, comma = _shows(values, "."), _shows(values, ",")
    if point.any() and comma.any():
        rare = point if point[codes].sum() < comma[codes].sum() else comma
        raise table.cell_error(header, rare[codes], "has another decimal mark than its column")
    unclear = _flags(values.str.fullmatch(_EITHER))
    if point.any() or comma.any() or not unclear.any():
        return "," if comma.any() else "."
    sample = table.cells.iloc[:: 1 + len(table.cells) // _SAMPLE_ROWS].to_numpy().ravel()
    others = _bare(pd.Series(pd.unique(sample), dtype="string[pyarrow]").str.strip())
    marks = [mark for mark in ".," if _shows(others, mark).any()]
    if len(marks) == 1:
        return marks[0]
    written = "," if "," in values[unclear].iloc[0] else "."
    if written == "." and table.separator != ";" and not whole:
        return "."
    if (whole and not scaled[unclear].any()) or (written == "," and table.separator == ","):
        return "." if written == "," else ","
    raise table.cell_error(
        header,
        unclear[codes],
        f"is ambiguous: {written!r} may mark decimals or thousands. "
        "Save the file with no thousands marks, a decimal point and commas between cells.",
    )


def _shows(values: pd.Series, mark: str) -> NDArray[np.bool_]:
    """Which values make sense only if ``mark`` is the decimal mark."""
    grouped = _grouped("," if mark == "." else ".")
    pattern = rf"(?:[-+]?\d*|{grouped})[{mark}]\d+(?:[eE][-+]?\d+)?|{grouped}"
    return _flags(values.str.fullmatch(f"(?:{pattern})") & ~values.str.fullmatch(_EITHER))


def _grouped(mark: str) -> str:
    # India groups by two above the first thousand.
    return rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{2,3}})*[{mark}]\d{{3}}"


def _flags(values: pd.Series) -> NDArray[np.bool_]:
    return values.to_numpy(dtype=bool)
