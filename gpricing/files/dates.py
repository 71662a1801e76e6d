"""Columns of dates and times, in any usual spelling. Day and month are never guessed."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute

from gpricing.files.reading import CellError, Table

DATE_ORDERS = ("dmy", "mdy", "ymd")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_STAMP = (
    r"(?is)^(?P<day>.*?)(?:[T\s,_]+(?P<clock>\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[AP]M)?)"
    r"\s*(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[+-]\d{1,2}(?::?\d\d)?)?)?$"
)
_COMPACT = r"^((?:19|20)\d\d[01]\d[0-3]\d)[T ]?([0-2]\d)([0-5]\d)([0-5]\d)?(?:000)?(Z?)$"
_WEEKDAY = re.compile(
    r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b[.,]?|\(?(星期|周)[一二三四五六日天]\)?"
)
_YEAR_FIRST = re.compile(r"(\d{4})\s*[-/.年 ]\s*(\d\d?)\s*[-/.月 ]\s*(\d\d?)\s*日?")
_DIGITS = re.compile(r"(\d{4})(\d\d)(\d\d)(?:\.0+)?")
# Taiwan counts its years from 1912.
_TAIWANESE = re.compile(r"(1[0-4]\d)[/年](\d\d)[/月](\d\d)日?")
_ORDERLESS = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d?)")
# Seconds to nanoseconds. A spreadsheet's 1.68413E+15 has lost hours, so it is not among them.
_UNIX = re.compile(r"(\d{9,10}|\d{12,13}|\d{15,16}|\d{18,19})(\.\d+)?|\d\.\d{6,}e\+(09|12|15|18)")
_YEARS = range(1950, 2150)
_SECOND, _DAY = 10**9, 86_400 * 10**9
_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal()
_NAT = np.iinfo(np.int64).min


def parse_dates(table: Table, header: str, timezone: str) -> pd.DatetimeIndex:
    """The local day of each row, with NaT where it is missing."""
    return parse_times(table, header, timezone).normalize()


def parse_times(table: Table, header: str, timezone: str) -> pd.DatetimeIndex:
    """Naive times in ``timezone``, with NaT where missing. A date alone gives its midnight."""
    codes, values = table.distinct(header)
    (day_of, days), (clock_of, clocks), (zone_of, zones) = _split(values)
    order = _order(table, header, days, day_of[codes])
    day = np.array([_day(text, order) for text in days], dtype=np.int64)[day_of]
    clock = np.array([_clock(text) for text in clocks], dtype=np.int64)[clock_of]
    given = (values != "").to_numpy(dtype=bool)
    wrong = given & ((day == _NAT) | (clock == _NAT))
    if wrong.any():
        cause = "is not a date. Write it with its year, like 2022-01-31 or 2022-01-31 14:30."
        raise table.cell_error(header, wrong[codes], cause)
    stamps = np.where(given, day + clock, _NAT)
    zoned = np.array([bool(_UNIX.fullmatch(text)) for text in days], dtype=bool)[day_of]
    zoned |= np.array([bool(text) for text in zones], dtype=bool)[zone_of]
    # A column of midnights holds dates, whichever zone its writer attached.
    if zoned.any() and (stamps[given] % _DAY).any():
        offset = np.array([_offset(text) for text in zones], dtype=np.int64)[zone_of]
        utc = pd.DatetimeIndex((stamps - offset)[zoned].view("datetime64[ns]"), tz="UTC")
        stamps[zoned] = utc.tz_convert(timezone).tz_localize(None).to_numpy().view(np.int64)
    return pd.DatetimeIndex(stamps[codes].view("datetime64[ns]"))


def readings(table: Table, header: str, timezone: str) -> dict[str, pd.DatetimeIndex]:
    """The column's days under each order that can read them all."""
    found = {}
    for order in DATE_ORDERS:
        with suppress(CellError):
            found[order] = parse_dates(replace(table, date_order=order), header, timezone)
    return found


def _split(values: pd.Series) -> list[tuple[np.ndarray, list[str]]]:
    """Day, clock and zone as codes and different values, of which even minute bars have few."""
    spaced = values.str.replace(_COMPACT, r"\1 \2:\3:\4\5", regex=True)
    spaced = spaced.str.replace(r"^(\d{8} \d\d:\d\d):(Z?)$", r"\1\2", regex=True)
    parts = pyarrow.compute.extract_regex(pa.array(spaced), _STAMP)
    fields = [pd.factorize(pyarrow.compute.struct_field(parts, i).to_pandas()) for i in range(3)]
    return [(codes, [text.lower() for text in texts.tolist()]) for codes, texts in fields]


def _order(table: Table, header: str, days: Sequence[str], day_of_row: np.ndarray) -> str:
    """How to read dates like 01/02/2024: as told, or the only way that fits the whole table."""
    unclear = [text for text in days if _ORDERLESS.fullmatch(text)]
    if table.date_order or not unclear:
        return table.date_order or DATE_ORDERS[0]
    orders = _orders_that_fit(unclear)
    if not orders:
        # The parser then names the first row that the likeliest order cannot read.
        return min(DATE_ORDERS, key=lambda o: sum(_day(text, o) == _NAT for text in unclear))
    if len(orders) > 1:
        for other in table.cells.columns.drop(header):
            if table.cells[other].head(100).str.strip().str.match(_ORDERLESS.pattern).any():
                texts = filter(_ORDERLESS.fullmatch, _split(table.distinct(other)[1])[0][1])
                fitting = _orders_that_fit(list(texts))
                orders = [order for order in orders if order in fitting] or orders
    differs = np.array([len({_day(text, order) for order in orders}) > 1 for text in days])
    if differs.any():
        lines = "\nor\n".join(f"  date_order: {order}" for order in orders)
        raise table.cell_error(
            header,
            differs[day_of_row],
            "is ambiguous: no date in the file shows which is the day and which the month. "
            f"Write dates like 2022-01-31, or put in the data folder's market.yaml:\n{lines}",
        )
    return orders[0]


def _orders_that_fit(texts: Sequence[str]) -> list[str]:
    orders = [o for o in DATE_ORDERS if all(_day(text, o) != _NAT for text in texts)]
    if all("." in text for text in texts) and "dmy" in orders:
        # Nobody writes the month first with points.
        orders = [order for order in orders if order != "mdy"]
    if "ymd" in orders and len(orders) > 1:
        # With two-digit years, the year is the end that varies far less than the day.
        first, last = ({re.split(r"\D+", text)[end] for text in texts} for end in (0, -1))
        if len(first) > 4 * len(last):
            orders.remove("ymd")
        elif len(last) > 4 * len(first):
            orders = ["ymd"]
    return orders


@lru_cache(maxsize=2**14)  # The inputs of one folder share their days.
def _day(text: str, order: str) -> int:
    """Nanoseconds since 1970, or NaT's number."""
    if match := _YEAR_FIRST.fullmatch(text) or _DIGITS.fullmatch(text):
        return _midnight(*match.groups())
    if match := _TAIWANESE.fullmatch(text):
        return _midnight(str(int(match[1]) + 1911), match[2], match[3])
    if match := _ORDERLESS.fullmatch(text):
        fields = dict(zip(order, match.groups(), strict=True))
        return _midnight(fields["y"], fields["m"], fields["d"])
    if re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", text):
        serial = float(text.replace(",", "."))
        return round((serial + _SPREADSHEET_EPOCH - _EPOCH) * 86_400) * _SECOND
    if _UNIX.fullmatch(text):
        number = Decimal(text)
        stamp = int(number * 1000 ** (6 - (number.adjusted() + 1) // 3))
        return stamp if stamp < 2**32 * _SECOND else _NAT
    bare = _WEEKDAY.sub("", text).strip()
    if bare != text:
        return _day(bare, order)
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    names = [word[:3] for word in words if word.isalpha()]
    figures = [word for word in words if word.isdigit()]
    if len(names) != 1 or names[0] not in MONTHS or len(figures) != 2:
        return _NAT
    day, year = reversed(figures) if len(figures[0]) == 4 else figures
    return _midnight(year, str(MONTHS.index(names[0]) + 1), day)


def _midnight(year: str, month: str, day: str) -> int:
    if len(year) not in (2, 4) or len(day) > 2:
        return _NAT
    number = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 70 else 1900)
    try:
        ordinal = date(number, int(month), int(day)).toordinal()
    except ValueError:
        return _NAT
    return (ordinal - _EPOCH) * _DAY if number in _YEARS else _NAT


def _clock(text: str) -> int:
    if not text:
        return 0
    hour, minute, second = (int(part) for part in [*re.findall(r"\d+", text), "0"][:3])
    if text.endswith("m") and hour <= 12:
        hour = hour % 12 + (12 if text.endswith("pm") else 0)
    if hour > 23 or minute > 59 or second > 59:
        return _NAT
    return ((hour * 60 + minute) * 60 + second) * _SECOND


def _offset(text: str) -> int:
    match = re.search(r"([+-])(\d\d?):?(\d\d)?$", text)
    if not match:
        return 0
    minutes = int(match[2]) * 60 + int(match[3] or 0)
    return (-minutes if match[1] == "-" else minutes) * 60 * _SECOND
