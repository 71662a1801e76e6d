"""How people head and fill a book's columns, and what is wrong with each row so far."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpricing.black import Array
from gpricing.files.layout import plain
from gpricing.files.lenient import lenient_numbers, quoted
from gpricing.files.reading import Table
from gpricing.market.contracts import CALLS, PUTS

SPELLINGS = {
    "quantity": "quantity qty position net_position net_qty pos lots contracts size units "
    "数量 持仓 持仓量 持仓数量 净持仓 手数 张数",
    "long": "long long_qty long_quantity long_position 买持仓 多头持仓 多仓",
    "short": "short short_qty short_quantity short_position 卖持仓 空头持仓 空仓",
    "side": "side buy_sell b/s direction long_short 方向 买卖 买卖方向 持仓方向 多空",
    "multiplier": "multiplier contract_multiplier contract_size lot_size mult "
    "乘数 合约乘数 合约单位",
    "underlying": "underlying underlying_symbol 标的 标的代码 root ticker symbol",
    "barrier": "barrier barrier_level barrier_price 障碍价 障碍价格",
    "barrier_type": "barrier_type 障碍类型",
    "monitoring": "monitoring observation 观察方式",
    "rebate": "rebate",
    "knocked_in": "knocked_in 已敲入 是否敲入",
    "knocked_out": "knocked_out 已敲出 是否敲出",
    "barrier_hit": "barrier_hit knocked breached triggered",
    "terms": "terms term_sheet 条款",
    "exercise": "exercise exercise_style style 行权方式",
}


def meaning(**spellings: str) -> dict[str, str]:
    """The key that each spelling stands for. A key spells itself."""
    return {plain(word): key for key, words in spellings.items() for word in [key, *words.split()]}


SIDES = meaning(
    buy="b bought bot long l bto btc buy_to_open buy_to_close buy_to_cover "
    "买 买入 买开 买平 买入开仓 买入平仓 多 多头 权利仓",
    sell="s sold sld short sto stc sell_to_open sell_to_close sell_short "
    "卖 卖出 卖开 卖平 卖出开仓 卖出平仓 空 空头 义务仓",
)
TRUTHS = meaning(yes="true y 1 是", no="false n 0 否")


class Columns:
    """A table's columns by the keys of ``SPELLINGS``. ``problem`` is empty for a good row."""

    def __init__(self, table: Table) -> None:
        self.table, self.problem = table, np.full(len(table.cells), "", dtype=object)
        self.headers = {key: header for key in SPELLINGS if (header := self._find(key))}

    def _find(self, key: str) -> str | None:
        """A ``side`` may say call or put, and a ``position`` long or short. Those are skipped."""
        others = {*CALLS, *PUTS} if key == "side" else SIDES.keys() if key == "quantity" else set()
        for header in filter(None, map(self.table.find, SPELLINGS[key].split())):
            if not (others and (words := self.vocabulary(header)) and words <= others):
                return header
        return None

    def vocabulary(self, header: str) -> set[str]:
        """A column's first hundred different words."""
        words = self.table.distinct(header)[1]
        return {plain(word) for word in words[:100]} - {""}

    def refuse(self, wrong: Any, cause: Any, key: str | None = None) -> None:
        """Give rows a problem, unless they have one. With a ``key``, it quotes that column."""
        rows = np.asarray(wrong, dtype=bool) & (self.problem == "")
        if key in self.headers:
            labels = self.table.cells.index[rows]
            self.problem[rows] = quoted(self.table, self.headers[key], labels, cause)
        else:
            self.problem[rows] = np.broadcast_to(np.asarray(cause, dtype=object), rows.shape)[rows]

    def text(self, key: str) -> np.ndarray:
        if key not in self.headers:
            return np.full(len(self.problem), "", dtype=object)
        row, values = self.table.distinct(self.headers[key])
        return values.to_numpy(dtype=object)[row]

    def words(self, key: str, meanings: dict[str, str], needed: Any = True) -> np.ndarray:
        """Each cell's meaning, or nothing. An unknown word is a problem in ``needed`` rows."""
        row, given = pd.factorize(self.text(key))
        found = np.array([meanings.get(w) or meanings.get(plain(w), "") for w in given])[row]
        choices = ", ".join(dict.fromkeys(meanings.values()))
        self.refuse((found == "") & (given != "")[row] & needed, f"is not one of {choices}", key)
        return found

    def numbers(self, key: str) -> Array:
        if (header := self.headers.get(key)) is None:
            return np.full(len(self.problem), np.nan)
        # Accountants write a negative amount in brackets, or with the minus behind it.
        negative = r"^\s*(?:\((\d[^()]*)\)|(\d[\d.,]*)-)\s*$"
        cells = self.table.cells[header].str.replace(negative, r"-\1\2", regex=True)
        table = replace(self.table, cells=self.table.cells.assign(**{header: cells}))
        numbers, problem = lenient_numbers(table, header)
        self.refuse(problem != "", problem)
        return numbers
