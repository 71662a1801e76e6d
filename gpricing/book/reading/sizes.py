"""How much of its contract each line holds: the signed quantity times the multiplier."""

import numpy as np

from gpricing.black import Array
from gpricing.book.reading.columns import SIDES, Columns
from gpricing.errors import DataError

_LARGEST = 1e15


def find_sizes(columns: Columns, notes: list[str]) -> None:
    """Make sure of a quantity, and find a column of buy and sell whatever its header."""
    headers, table = columns.headers, columns.table
    if "quantity" not in headers:
        if {"long", "short"} <= headers.keys():
            return
        shown = ", ".join(repr(header[:40]) for header in table.cells.columns[:40])
        raise DataError(f"{table.name}: no column for quantity among {shown}")
    if "side" in headers:
        return
    found = [header for header in table.cells if _tells_sides(columns.vocabulary(header))]
    if not found:
        return
    if any(cell.startswith(("-", "(")) or cell.endswith("-") for cell in columns.text("quantity")):
        notes.append(f"The quantities have signs, so the column {found[0]!r} is not read.")
    elif len(found) > 1:
        raise DataError(
            f"{table.name}: the columns {found[0]!r} and {found[1]!r} both say buy or sell. "
            "Rename yours to side."
        )
    else:
        headers["side"] = found[0]
        notes.append(f"The column {found[0]!r} is read as each line's side.")


def _tells_sides(words: set[str]) -> bool:
    """Most of the words are sides, and one is a sale. A lone S may mean anything."""
    sides = [SIDES[word] for word in words if word in SIDES]
    return "sell" in sides and 2 * len(sides) > len(words) and words != {"s"}


def read_sizes(columns: Columns) -> Array:
    """NaN for a line with a problem."""
    signed = _signed(columns) if "quantity" in columns.headers else _netted(columns)
    multiplier = columns.numbers("multiplier")
    columns.refuse(np.isnan(signed), "has no quantity")
    columns.refuse(np.abs(signed) > _LARGEST, "is too large", "quantity")
    columns.refuse(multiplier <= 0, "is not positive", "multiplier")
    columns.refuse(multiplier > _LARGEST, "is too large", "multiplier")
    return np.where(columns.problem == "", signed, np.nan) * np.nan_to_num(multiplier, nan=1)


def _signed(columns: Columns) -> Array:
    quantity = columns.numbers("quantity")
    side = columns.words("side", SIDES | {"1": "buy", "+1": "buy", "-1": "sell"})
    columns.refuse((side == "buy") & (quantity < 0), "is negative, but the side is buy", "quantity")
    if ((side == "sell") & (quantity > 0)).any():
        # Here the side carries the sign, so a minus may undo a sale, and a blank may hide one.
        cause = "is negative, but the other sales are positive"
        columns.refuse((side == "sell") & (quantity < 0), cause, "quantity")
        columns.refuse((side == "") & (quantity > 0), "has no side, though other lines need theirs")
    return np.where(side == "sell", -np.abs(quantity), quantity)


def _netted(columns: Columns) -> Array:
    """A broker's statement has a column for each side."""
    long, short = columns.numbers("long"), columns.numbers("short")
    columns.refuse(long < 0, "is negative", "long")
    net = np.nan_to_num(long) - np.abs(np.nan_to_num(short))
    return np.where(np.isnan(long) & np.isnan(short), np.nan, net)
