"""A snowball's YAML term sheet. Its numbers and dates may be spelled as in any table."""

from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from gpricing.book.reading.columns import TRUTHS, meaning
from gpricing.book.snowball import Snowball
from gpricing.errors import DataError
from gpricing.files import sources
from gpricing.files.dates import parse_dates
from gpricing.files.encoding import decode
from gpricing.files.layout import plain
from gpricing.files.numbers import parse_numbers
from gpricing.files.reading import Table
from gpricing.surface.surface import Surface

FORMAT_VERSION = 1
_SHARE = "a share of `initial`, as in 103% or 1.03"
_RATE = "a yearly rate, as in 15% or 0.15"
_AMOUNT = "a share of the notional, as in 20% or 0.2"
# The least and the greatest value of each number, and what to write.
_NUMBERS = {
    "format_version": (1, FORMAT_VERSION, "a version that this release reads. Upgrade gpricing"),
    "initial": (1e-9, 1e12, "the underlying's price at the start"),
    "notional": (1e-9, 1e18, "a positive amount"),
    "months": (1, 120, "a number of months from 1 to 120"),
    "first_knock_out": (1, 120, "the number of the first month that is observed"),
    "knock_out": (0.01, 3, _SHARE),
    "step_down": (0, 0.1, "a share of `initial`, as in 0.5% or 0.005"),
    "knock_in": (0, 3, _SHARE),
    "strike": (0.01, 3, _SHARE),
    "coupon": (0, 0.99, _RATE),
    "maturity_coupon": (0, 0.99, _RATE),
    "max_loss": (0, 1, _AMOUNT),
    "principal": (0, 1, _AMOUNT),
}
_KEYS = (*_NUMBERS, "start", "expiry", "knock_out_dates", "knocked_in", "type")
_SPELLINGS = meaning(**dict.fromkeys(_KEYS, "")) | meaning(
    start="start_date 起始日 期初观察日",
    expiry="expiry_date maturity maturity_date end_date 到期日",
    initial="initial_price initial_level initial_spot 期初价格",
    notional="名义本金",
    months="tenor_months",
    knock_out="knock_out_level knock_out_barrier ko ko_level 敲出水平 敲出价格",
    knock_in="knock_in_level knock_in_barrier ki ki_level 敲入水平 敲入价格",
    knock_out_dates="ko_dates observation_dates 敲出观察日",
    coupon="coupon_rate 票息 敲出票息",
    maturity_coupon="红利票息",
    knocked_in="已敲入 是否敲入",
)
# Free text, which changes no value. Any other unknown key may be a misspelt term.
_LABELS = meaning(
    name="id trade_id note notes comment underlying counterparty currency 名称 标的 备注"
)
# An underlying that is this many times above or below `initial` is another one.
_FARTHEST = 5


class _Sheet:
    """Each key's values as a table of one column, whose rows are the file's lines."""

    def __init__(self, path: Path) -> None:
        self.name, self.tables = str(path), dict[str, Table]()
        text = decode(self.name, sources.read_bytes(path))[0]
        try:
            # Composing builds no objects, and keeps each value's text and line.
            root = yaml.compose(text.replace("：", ": ").replace("\xa0", " ").expandtabs(4))
        except (yaml.YAMLError, RecursionError) as error:
            raise DataError(f"{path}: damaged YAML: {' '.join(str(error).split())}") from error
        if not isinstance(root, yaml.MappingNode):
            raise DataError(f"{path}: a term sheet has a line for each term, as in `coupon: 15%`")
        for name, node in root.value:
            where = f"{path}, row {name.start_mark.line + 1}"
            spelled = name.value if isinstance(name, yaml.ScalarNode) else ""
            if plain(spelled) in _LABELS:
                continue
            if (key := _SPELLINGS.get(plain(spelled))) is None:
                near = get_close_matches(spelled, _KEYS, 1) or _KEYS[1:]
                raise DataError(f"{where}: {spelled[:40]!r} is no term. Use {', '.join(near)}.")
            items = node.value if isinstance(node, yaml.SequenceNode) else [node]
            if key in self.tables:
                raise DataError(f"{where}: {key} is given twice")
            if not items or not all(isinstance(i, yaml.ScalarNode) and i.value for i in items):
                raise DataError(f"{where}: {key} needs a value")
            if len(items) > 1 and key not in ("knock_out", "knock_out_dates"):
                raise DataError(f"{where}: {key} takes one value, not a list")
            rows = [item.start_mark.line + 1 for item in items]
            cells = pd.DataFrame({key: [item.value for item in items]}, index=rows, dtype=str)
            self.tables[key] = Table(cells, (self.name,), self.name, ",")

    def __contains__(self, key: str) -> bool:
        return key in self.tables

    def table(self, key: str) -> Table:
        if key not in self.tables:
            raise DataError(f"{self.name}: the term {key} is missing")
        return self.tables[key]

    def numbers(self, key: str) -> list[float]:
        table, (least, most, meant) = self.table(key), _NUMBERS[key]
        numbers = parse_numbers(table, key, whole=key == "notional")
        wrong = ~((numbers >= least) & (numbers <= most))
        if (wrong := wrong | (key in ("months", "first_knock_out")) & (numbers % 1 != 0)).any():
            raise table.cell_error(key, wrong, f"is not {meant}")
        return numbers.tolist()

    def number(self, key: str, default: float | None = None) -> float:
        return self.numbers(key)[0] if key in self or default is None else default

    def dates(self, key: str) -> pd.DatetimeIndex:
        table = self.table(key)
        if (dates := parse_dates(table, key, "UTC")).hasnans:
            raise table.cell_error(key, dates.isna(), "is not a date")
        return dates

    def word(self, key: str, meanings: dict[str, str]) -> str:
        table = self.table(key)
        if (word := plain(table.distinct(key)[1].iloc[0])) not in meanings:
            choices = ", ".join(dict.fromkeys(meanings.values()))
            raise table.cell_error(key, np.ones(1, bool), f"is not one of {choices}")
        return meanings[word]


def read_term_sheet(path: Path, surface: Surface) -> tuple[Snowball, list[str]]:
    """The contract, and notes on what was assumed. A closed day moves to the next session."""
    sheet = _Sheet(path)
    sheet.number("format_version", FORMAT_VERSION)
    if "type" in sheet:
        sheet.word("type", meaning(snowball="autocallable autocall 雪球"))
    start = sheet.dates("start")[0]
    initial, coupon = sheet.number("initial"), sheet.number("coupon")
    days = surface.calendar.next_session(_knock_out_dates(sheet, start))
    expiry = surface.calendar.next_session(sheet.dates("expiry") if "expiry" in sheet else days)[-1]
    levels, knock_in = sheet.numbers("knock_out"), sheet.number("knock_in")
    if len(levels) == 1:
        levels = (levels[0] - sheet.number("step_down", 0.0) * np.arange(len(days))).tolist()
    elif "step_down" in sheet:
        raise DataError(f"{path}: give step_down or a list of knock_out levels, not both")
    for is_wrong, cause in [
        (len(levels) != len(days), f"{len(levels)} knock_out levels for {len(days)} dates"),
        (start > surface.date, f"it starts after the surface's date, {surface.date:%Y-%m-%d}"),
        (
            days[0] <= start or not (days[1:] > days[:-1]).all(),
            "its dates must rise from the start",
        ),
        (expiry < days[-1], "its expiry is before its last knock-out date"),
        (min(levels) < knock_in - 1e-9, "a knock_out level is below knock_in"),
        (
            not 1 / _FARTHEST < surface.spot / initial < _FARTHEST,
            f"initial is {initial:g}, but the surface's spot is {surface.spot:g}",
        ),
    ]:
        if is_wrong:
            raise DataError(f"{path}: {cause}")
    snowball = Snowball(
        start=start,
        expiry=expiry,
        initial=initial,
        notional=sheet.number("notional"),
        knock_outs=tuple(zip(days, levels, strict=True)),
        knock_in=knock_in,
        coupon=coupon,
        maturity_coupon=sheet.number("maturity_coupon", coupon),
        knocked_in="knocked_in" in sheet and sheet.word("knocked_in", TRUTHS) == "yes",
        **{key: sheet.number(key, 1.0) for key in ("strike", "max_loss", "principal")},
    )
    if start == surface.date or "knocked_in" in sheet:
        return snowball, []
    return snowball, [f"{path.name} has no `knocked_in`, so it is taken not to have knocked in."]


def _knock_out_dates(sheet: _Sheet, start: pd.Timestamp) -> pd.DatetimeIndex:
    if "knock_out_dates" in sheet:
        if "months" in sheet or "first_knock_out" in sheet:
            raise DataError(f"{sheet.name}: give knock_out_dates or months, not both")
        return sheet.dates("knock_out_dates")
    if "months" in sheet:
        life = int(sheet.number("months"))
    elif "expiry" in sheet:
        life = round((sheet.dates("expiry")[0] - start).days * 12 / 365.25)
    else:
        raise DataError(f"{sheet.name}: give its months, its expiry or its knock_out_dates")
    months = range(int(sheet.number("first_knock_out", 1.0)), life + 1)
    if not months:
        raise DataError(f"{sheet.name}: first_knock_out comes after the last of its months")
    days = pd.DatetimeIndex([start + pd.DateOffset(months=month) for month in months])
    # The last month ends at the expiry, which a holiday may have moved from the anniversary.
    return days if "months" in sheet else days[:-1].append(sheet.dates("expiry"))
