"""A book as people keep it. A line that cannot be read gets a ``problem``, and stops no other."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from gpricing.book.european import DIGITALS, LINEARS
from gpricing.book.exotics import Function
from gpricing.book.reading.columns import SPELLINGS, Columns, meaning
from gpricing.book.reading.paths import is_far, read_barriers, read_hits, read_sheets
from gpricing.book.reading.sizes import find_sizes, read_sizes
from gpricing.errors import DataError
from gpricing.files.frames import frame_table
from gpricing.files.layout import plain
from gpricing.files.reading import read_table
from gpricing.market.contracts import family, parse_future
from gpricing.market.headers import HEADERS
from gpricing.market.typed_terms import typed_terms
from gpricing.surface.surface import Surface

_EARLY = meaning(early="american bermudan 美式")
_TYPES = meaning(
    digital_call="binary_call call_digital call_binary 二元看涨",
    digital_put="binary_put put_digital put_binary 二元看跌",
)
# The indexes and futures that these options are written on.
_PRODUCTS = meaning(
    IO="IF 000300 399300 CSI300 HS300 沪深300",
    HO="IH 000016 SSE50 上证50",
    MO="IM 000852 CSI1000 中证1000",
)
# A header like this suggests a term that changes the value.
_TERM_LIKE = re.compile(r"barrier|knock|payout|^k[io](?:level|price)?$|敲[入出]|障碍")


@dataclass(frozen=True)
class Book:
    """``cells`` as given. ``lines`` has where, type, strike, expiry, exotic, size and problem."""

    cells: pd.DataFrame
    lines: pd.DataFrame
    notes: list[str]


def read_book(book: pd.DataFrame | Path | str, surface: Surface) -> Book:
    if isinstance(book, pd.DataFrame):
        table, folder, cells = frame_table(book, "book"), None, book
    else:
        known = " ".join(SPELLINGS.values()).split()
        known += [
            n for key in ("contract", "expiry", "strike", "type") for n in HEADERS["options"][key]
        ]
        table = read_table(path := Path(book).expanduser(), known, strict=False)
        folder, cells = path if path.is_dir() else path.parent, table.cells.reset_index(drop=True)
    if not len(cells):
        raise DataError(f"{table.name}: the book has no lines")
    columns, notes = Columns(table), list(table.notes)
    find_sizes(columns, notes)
    damage = table.cells.index.map(lambda row: table.damaged.get(row, "")).to_numpy(dtype=object)
    columns.refuse(damage != "", damage)

    is_function = np.array([*map(callable, cells.get("payoff", [None] * len(cells)))])
    lines = _typed(columns, is_function, surface)
    _check_underlying(columns, lines, surface, notes)
    exotic = np.full(len(lines), None, dtype=object)
    is_own = read_sheets(columns, lines, exotic, folder, surface, notes)
    for row in np.flatnonzero(is_function & (lines["problem"] == "")):
        exotic[row], is_own[row] = Function(cells["payoff"].iloc[row], lines["expiry"][row]), True
    columns.refuse(~is_own & (lines["problem"] != "").to_numpy(), lines["problem"])
    lines.loc[is_own, ["type", "strike"]] = "", np.nan
    lines.loc[lines["type"] == "underlying", ["expiry", "strike"]] = pd.NaT, np.nan
    _check_terms(columns, lines, surface)
    read_barriers(columns, lines, exotic, surface)
    is_over = read_hits(columns, exotic)
    size = read_sizes(columns) * ~is_over

    is_fresh = (lines["type"] == "future") & ~(lines["strike"] > 0) & (columns.problem == "")
    if is_fresh.any():
        lines.loc[is_fresh, "strike"] = surface.forward(lines["expiry"][is_fresh].to_numpy())
        notes.append("A future with no price of entry under strike is worth 0. Its Greeks count.")
    notes += [
        f"The column {header!r} only passes through, and changes no value."
        for header in table.cells
        if _TERM_LIKE.search(plain(header)) and header not in columns.headers.values()
    ]
    where = [table.where(row) for row in table.cells.index]
    lines = lines[["type", "strike", "expiry"]].assign(
        exotic=pd.Series(exotic, dtype=object), size=size, where=where, problem=columns.problem
    )
    return Book(cells, lines, notes)


def _typed(columns: Columns, is_function: np.ndarray, surface: Surface) -> pd.DataFrame:
    """Each line's type, strike and expiry, or what is wrong with them."""
    cells = columns.table.cells.drop(columns=columns.headers.get("side", []))
    table = replace(columns.table, cells=cells)
    header = table.find(*HEADERS["options"]["type"][:2])
    # A book of functions or term sheets may name no type.
    if header or is_function.any() or "terms" in columns.headers:
        kinds = cells[header].map(lambda word: _TYPES.get(plain(word), word)) if header else ""
        # A function needs what a future does: an expiry.
        kinds = np.where(is_function, "future", kinds)
        table = replace(table, cells=cells.assign(**{header or "type": kinds}))
    others = (*DIGITALS, *LINEARS)
    lines = typed_terms(table, surface.calendar, surface.product, others, strict=False)
    return lines.reset_index(drop=True).astype({"type": object})


def _check_underlying(
    columns: Columns, lines: pd.DataFrame, surface: Surface, notes: list[str]
) -> None:
    """Where some lines name the surface's underlying, those that name another are refused."""
    row, names = pd.factorize(columns.text("underlying"))
    ours, products = family(surface.product), np.array([*map(_product, names)], dtype=object)[row]
    if ours and ours in products:
        columns.refuse((products != ours) & (products != ""), f"is not {ours}", "underlying")
        return
    named = {*products, *map(family, lines["product"].unique())} - {"", ours}
    if len(named) > (0 if ours else 1):
        shown = ", ".join(sorted(named)[:6])
        notes.append(f"The book names {shown}, but every line is valued on this one surface.")


def _product(name: str) -> str:
    """The options' product for a ticker, or nothing for a price, an option's code or a label."""
    if future := parse_future(name):
        return future.product
    ticker = family(name).removesuffix(" INDEX")
    return _PRODUCTS.get(plain(ticker), ticker if re.fullmatch(r"[A-Z]+|\d{6}", ticker) else "")


def _check_terms(columns: Columns, lines: pd.DataFrame, surface: Surface) -> None:
    expiry, day = lines["expiry"], lines["expiry"].dt.strftime("%Y-%m-%d").fillna("")
    cause = "expired on " + day + f", before {surface.date:%Y-%m-%d}"
    columns.refuse(expiry < surface.date, cause)
    is_late = expiry > surface.date + pd.DateOffset(years=50)
    columns.refuse(is_late, "expires on " + day + ", more than 50 years away")
    strike = lines["strike"].to_numpy()
    cause = f"its strike is too far from the spot, {surface.spot:g}, to be in its units"
    columns.refuse(is_far(strike, surface, 50) & (strike > 0), cause)
    is_early = columns.words("exercise", _EARLY, needed=False) != ""
    columns.refuse(is_early, "cannot be valued: options must be European", "exercise")
