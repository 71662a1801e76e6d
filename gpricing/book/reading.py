"""A book as people keep it. A line that cannot be read gets a ``problem``, and stops no other."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpricing.black import Array
from gpricing.book.european import DIGITALS, LINEARS, VANILLAS
from gpricing.book.exotics import BARRIER_TYPES, Barrier, Function, Watch
from gpricing.book.term_sheet import read_term_sheet
from gpricing.errors import DataError
from gpricing.files.frames import frame_table
from gpricing.files.layout import plain
from gpricing.files.lenient import lenient_numbers, quoted
from gpricing.files.reading import Table, read_table
from gpricing.market.contracts import CALLS, PUTS, family
from gpricing.market.headers import HEADERS
from gpricing.market.typed_terms import typed_terms
from gpricing.surface.surface import Surface


def _meaning(**spellings: str) -> dict[str, str]:
    return {plain(word): key for key, words in spellings.items() for word in [key, *words.split()]}


_HEADERS = {
    "quantity": "quantity qty position net_position net_qty pos lots contracts size units "
    "数量 持仓 持仓量 持仓数量 净持仓 手数 张数",
    "side": "side buy_sell b/s direction long_short 方向 买卖 买卖方向 持仓方向 多空",
    "multiplier": "multiplier contract_multiplier contract_size lot_size mult "
    "乘数 合约乘数 合约单位",
    "barrier": "barrier barrier_level barrier_price 障碍价 障碍价格",
    "barrier_type": "barrier_type 障碍类型",
    "monitoring": "monitoring observation 观察方式",
    "rebate": "rebate",
    "terms": "terms term_sheet 条款",
    "exercise": "exercise exercise_style style 行权方式",
}
_SIDES = _meaning(
    buy="b bought bot long l 买 买入 多 多头 权利仓", sell="s sold sld short 卖 卖出 空 空头 义务仓"
) | {"1": "buy", "+1": "buy", "-1": "sell"}
_BARRIERS = _meaning(
    up_out="up_and_out uo 向上敲出",
    up_in="up_and_in ui 向上敲入",
    down_out="down_and_out do 向下敲出",
    down_in="down_and_in di 向下敲入",
)
_MONITORING = _meaning(continuous="continuously 连续", close="closes closing daily eod 收盘 每日")
_EARLY = _meaning(early="american bermudan 美式")


@dataclass(frozen=True)
class Book:
    """``cells`` as given. ``lines`` has where, type, strike, expiry, exotic, size and problem."""

    cells: pd.DataFrame
    lines: pd.DataFrame
    notes: list[str]


class _Reader:
    def __init__(self, table: Table) -> None:
        self.table, self.problem = table, np.full(len(table.cells), "", dtype=object)

    def find(self, key: str) -> str | None:
        """A column's header. Some vendors' ``side`` says call or put, and is none of ours."""
        for header in filter(None, map(self.table.find, _HEADERS[key].split())):
            words = set(self.table.distinct(header)[1].str.lower()) - {""}
            if not (words and words <= {*CALLS, *PUTS}):
                return header
        return None

    def refuse(self, wrong: Any, cause: Any, key: str | None = None) -> None:
        """Give rows a problem, unless they have one. With a ``key``, it quotes that column."""
        rows = np.asarray(wrong, dtype=bool) & (self.problem == "")
        if key and (header := self.find(key)):
            self.problem[rows] = quoted(self.table, header, self.table.cells.index[rows], cause)
        else:
            self.problem[rows] = np.broadcast_to(np.asarray(cause, dtype=object), rows.shape)[rows]

    def text(self, key: str) -> np.ndarray:
        if (header := self.find(key)) is None:
            return np.full(len(self.problem), "", dtype=object)
        row, values = self.table.distinct(header)
        return values.to_numpy(dtype=object)[row]

    def words(self, key: str, meanings: dict[str, str], strict: bool = True) -> np.ndarray:
        row, given = pd.factorize(self.text(key))
        found = np.array([meanings.get(w) or meanings.get(plain(w), "") for w in given])[row]
        if strict:
            choices = ", ".join(dict.fromkeys(meanings.values()))
            self.refuse((found == "") & (given != "")[row], f"is not one of {choices}", key)
        return found

    def numbers(self, key: str) -> Array:
        if (header := self.find(key)) is None:
            return np.full(len(self.problem), np.nan)
        # Accountants write a negative amount in brackets.
        cells = self.table.cells[header].str.replace(r"^\s*\((\d[^()]*)\)\s*$", r"-\1", regex=True)
        table = replace(self.table, cells=self.table.cells.assign(**{header: cells}))
        numbers, problem = lenient_numbers(table, header)
        self.refuse(problem != "", problem)
        return numbers


def read_book(book: pd.DataFrame | Path | str, surface: Surface) -> Book:
    if isinstance(book, pd.DataFrame):
        table, folder, cells = frame_table(book, "book"), None, book
    else:
        known = [*" ".join(_HEADERS.values()).split()]
        known += [
            n for key in ("contract", "expiry", "strike", "type") for n in HEADERS["options"][key]
        ]
        table = read_table(path := Path(book).expanduser(), known, strict=False)
        folder, cells = path if path.is_dir() else path.parent, table.cells.reset_index(drop=True)
    if not len(cells):
        raise DataError(f"{table.name}: the book has no lines")
    reader, notes = _Reader(table), list(table.notes)
    if reader.find("quantity") is None:
        shown = ", ".join(repr(header[:40]) for header in table.cells.columns[:40])
        raise DataError(f"{table.name}: no column for quantity among {shown}")
    damage = table.cells.index.map(lambda row: table.damaged.get(row, "")).to_numpy(dtype=object)
    reader.refuse(damage != "", damage)

    is_function = np.array([*map(callable, cells.get("payoff", [None] * len(cells)))])
    lines = _typed(reader, is_function, surface, notes)
    exotic = np.full(len(lines), None, dtype=object)
    is_own = _read_sheets(reader, lines, exotic, folder, surface, notes)
    for row in np.flatnonzero(is_function & (lines["problem"] == "")):
        exotic[row], is_own[row] = Function(cells["payoff"].iloc[row], lines["expiry"][row]), True
    reader.refuse(~is_own & (lines["problem"] != "").to_numpy(), lines["problem"])
    lines.loc[is_own, ["type", "strike"]] = "", np.nan
    lines.loc[lines["type"] == "underlying", ["expiry", "strike"]] = pd.NaT, np.nan
    _check_terms(reader, lines, surface)
    _read_barriers(reader, lines, exotic, surface)
    size = _read_size(reader)

    # A future with no price of entry counts from today's.
    is_fresh = (lines["type"] == "future") & ~(lines["strike"] > 0) & (reader.problem == "")
    lines.loc[is_fresh, "strike"] = surface.forward(lines["expiry"][is_fresh].to_numpy())
    where = [table.where(row) for row in table.cells.index]
    lines = lines[["type", "strike", "expiry"]].assign(
        exotic=pd.Series(exotic, dtype=object), size=size, where=where, problem=reader.problem
    )
    return Book(cells, lines, notes)


def _typed(
    reader: _Reader, is_function: np.ndarray, surface: Surface, notes: list[str]
) -> pd.DataFrame:
    """Each line's type, strike and expiry, or what is wrong with them."""
    table = reader.table
    if is_function.any() or reader.find("terms"):
        # Such a book may name no type. A function needs what a future does: an expiry.
        header = table.find(*HEADERS["options"]["type"][:2]) or "type"
        kinds = np.where(is_function, "future", table.cells.get(header, ""))
        table = replace(table, cells=table.cells.assign(**{header: kinds}))
    others = (*DIGITALS, *LINEARS)
    lines = typed_terms(table, surface.calendar, surface.product, others, strict=False)
    named = {family(name) for name in lines["product"].unique()} - {""}
    if len(named) < 2 and (
        header := table.find("underlying", "underlying_symbol", "标的", "标的代码")
    ):
        named = set(table.distinct(header)[1].str.upper()) - {""}
    if len(named) > 1:
        names = ", ".join(sorted(named)[:6])
        notes.append(f"The book names {names}, and all are valued on this one underlying.")
    return lines.reset_index(drop=True).astype({"type": object})


def _read_sheets(
    reader: _Reader,
    lines: pd.DataFrame,
    exotic: np.ndarray,
    folder: Path | None,
    surface: Surface,
    notes: list[str],
) -> np.ndarray:
    """Fill in the lines that name a term sheet, and say which do."""
    names = reader.text("terms")
    is_sheet = np.array([name.lower().endswith((".yaml", ".yml")) for name in names])
    is_unread = (lines["problem"] != "").to_numpy()
    reader.refuse(~is_sheet & (names != "") & is_unread, "is no file ending in .yaml", "terms")
    is_both = is_sheet & ~is_unread
    reader.refuse(is_both, "is a term sheet, but the line holds another contract too", "terms")
    for name in set(names[is_sheet]):
        rows, path = names == name, (folder or Path()) / name.replace("\\", "/")
        if folder and not path.resolve().is_relative_to(folder.resolve()):
            reader.refuse(rows, "is outside the book's folder. Put it beside the book.", "terms")
            continue
        try:
            snowball, assumed = read_term_sheet(path, surface)
        except DataError as error:
            reader.refuse(rows, str(error))
        else:
            exotic[rows], lines.loc[rows, "expiry"] = snowball, snowball.expiry
            notes += assumed
    return is_sheet


def _check_terms(reader: _Reader, lines: pd.DataFrame, surface: Surface) -> None:
    expiry, day = lines["expiry"], lines["expiry"].dt.strftime("%Y-%m-%d").fillna("")
    cause = "expired on " + day + f", before {surface.date:%Y-%m-%d}"
    reader.refuse((expiry < surface.date).to_numpy(), cause)
    is_late = (expiry > surface.date + pd.DateOffset(years=50)).to_numpy()
    reader.refuse(is_late, "expires on " + day + ", more than 50 years away")
    is_far = _is_far(lines["strike"].to_numpy(), surface, 50) & (lines["strike"] > 0).to_numpy()
    reader.refuse(
        is_far, f"its strike is too far from the spot, {surface.spot:g}, to be in its units"
    )
    is_early = reader.words("exercise", _EARLY, strict=False) != ""
    reader.refuse(is_early, "cannot be valued: options must be European", "exercise")


def _is_far(level: Array, surface: Surface, times: float) -> np.ndarray:
    """A level this far from the spot is in other units."""
    return (level > times * surface.spot) | (level < surface.spot / times)


def _read_barriers(
    reader: _Reader, lines: pd.DataFrame, exotic: np.ndarray, surface: Surface
) -> None:
    level, rebate = reader.numbers("barrier"), np.nan_to_num(reader.numbers("rebate"))
    kind = reader.words("barrier_type", _BARRIERS)
    has_level, has_kind = np.nan_to_num(level) != 0, kind != ""
    monitoring = reader.words("monitoring", _MONITORING, strict=bool(has_kind.any()))
    reader.refuse(
        has_level & ~has_kind, f"needs a barrier_type: {', '.join(BARRIER_TYPES)}", "barrier"
    )
    reader.refuse(has_kind & ~has_level, "needs a barrier", "barrier_type")
    is_option = lines["type"].isin([*VANILLAS, *DIGITALS]).to_numpy()
    reader.refuse(has_level & ~is_option, "is on a line that is no call, put or digital", "barrier")
    cause = f"is not a price in the units of the spot, {surface.spot:g}"
    is_share = np.array(["%" in cell for cell in reader.text("barrier")])
    reader.refuse(has_level & (is_share | _is_far(level, surface, 20)), cause, "barrier")
    reader.refuse(has_level & (rebate < 0), "is negative", "rebate")
    for row in np.flatnonzero(has_level & (reader.problem == "")):
        line, (way, effect) = lines.iloc[row], kind[row].split("_")
        watch = Watch(float(level[row]), way == "up", bool(monitoring[row] != "close"))
        terms = line["type"], float(line["strike"]), line["expiry"]
        exotic[row] = Barrier(*terms, watch, effect == "in", float(rebate[row]))


def _read_size(reader: _Reader) -> Array:
    """The signed quantity times the multiplier."""
    quantity, multiplier = reader.numbers("quantity"), reader.numbers("multiplier")
    side = reader.words("side", _SIDES)
    reader.refuse(np.isnan(quantity), "has no quantity")
    reader.refuse(multiplier <= 0, "is not positive", "multiplier")
    reader.refuse(np.abs(quantity) > 1e15, "is too large", "quantity")
    reader.refuse(multiplier > 1e15, "is too large", "multiplier")
    reader.refuse((side == "buy") & (quantity < 0), "is negative, but the side is buy", "quantity")
    if ((side == "sell") & (quantity > 0)).any():
        # Here the side carries the sign, so a minus may undo a sale, and a blank may hide one.
        cause = "is negative, but the other sales are positive"
        reader.refuse((side == "sell") & (quantity < 0), cause, "quantity")
        reader.refuse((side == "") & (quantity > 0), "has no side, though other lines need theirs")
    signed = np.where(side == "sell", -np.abs(quantity), quantity)
    return np.where(reader.problem == "", signed, np.nan) * np.nan_to_num(multiplier, nan=1)
