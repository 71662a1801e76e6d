"""The day of each option row: from a column, a title, the file's name or market.yaml."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gpricing.files.dates import parse_times
from gpricing.files.reading import FILE_STRIDE
from gpricing.market.calendar import TradingCalendar
from gpricing.market.inputs import Columns
from gpricing.market.options.titles import title_spot, title_time
from gpricing.market.settings import Settings
from gpricing.market.terms import name_parts

_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)(?!\d)")
# Index options trade for a quarter of an hour after their index has closed.
_AFTER_THE_CLOSE = pd.Timedelta(minutes=15)


def with_titles(columns: Columns) -> Columns:
    """Add as columns the spot in a vendor's title, and the expiry in its files' names."""
    table, vendor = columns.table, columns.vendor
    file_of, files = pd.factorize(table.cells.index // FILE_STRIDE)
    found = {}
    if vendor.has_title and not columns.find("spot"):
        found["spot"] = [title_spot(table.above.get(file, ())) for file in files]
    if "<expiry>" in vendor.file_name and not columns.find("expiry"):
        matches = [re.search(vendor.file_name, names[0], re.I) for names in name_parts(table)[1]]
        found["expiry"] = [match["expiry"] if match else "" for match in matches]
    added = {
        k: pd.array(texts, dtype="str").take(file_of) for k, texts in found.items() if any(texts)
    }
    if not added:
        return columns
    table = replace(table, cells=table.cells.assign(**added))
    return Columns(table, columns.name, columns.named, vendor)


def row_times(
    columns: Columns,
    expiries: pd.Series | None,
    calendar: TradingCalendar,
    settings: Settings,
    notes: list[str],
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex] | None:
    """Each row's trading day and its time, or None if nothing dates the table."""
    if columns.find("date"):
        times = columns.times("date", calendar.timezone)
        return times.normalize(), _with_clock(columns, times)
    table, vendor = columns.table, columns.vendor
    file_of, parts = name_parts(table)
    files = pd.unique(table.cells.index // FILE_STRIDE)
    ends = [pd.NaT] * len(files)
    if expiries is not None and vendor.is_screen:
        # A chain is often saved one expiry a file, under the name of that expiry.
        span = expiries.groupby(file_of).agg(["min", "max"])
        ends = span["min"].where(span["min"] == span["max"]).tolist()
    times = pd.Series(
        [
            _day_in_name(names, vendor.file_name, end)
            for names, end in zip(parts, ends, strict=True)
        ],
        dtype="datetime64[ns]",
    )
    if vendor.has_title:
        titled = [title_time(table.above.get(file, ()), calendar.timezone) for file in files]
        times = pd.Series(titled, dtype="datetime64[ns]").fillna(times)
    if settings.date is not None:
        times = times.fillna(settings.date)
    if columns.own("last_trade") and times.hasnans:
        latest = pd.Series(last_trades(columns, calendar)).groupby(file_of).max()
        # Files that share no contract are one chain, whose far expiries may not have traded.
        if not table.cells[columns.require("contract")].duplicated().any():
            latest[:] = latest.max()
        name = table.files[files[times.isna().argmax()]]
        notes.append(f"{name} is dated by its latest trade. A date in its name would be surer.")
        times = times.fillna(latest.dt.normalize())
    if times.isna().all():
        return None
    if times.hasnans:
        row = table.cells.index[times.isna().to_numpy()[file_of].argmax()]
        raise table.error(row, "no date column, and no date in the file's name")
    stamps = pd.DatetimeIndex(times)
    days = calendar.shown_at(stamps) if vendor.is_screen else stamps.normalize()
    if (moved := days != stamps.normalize()).any():
        first = moved.argmax()
        notes.append(
            f"{table.files[files[first]]} was saved on {stamps[first]:%A %Y-%m-%d} outside trading "
            f"hours, so it is dated {days[first]:%A %Y-%m-%d}."
        )
    return days[file_of], stamps[file_of]


def last_trades(columns: Columns, calendar: TradingCalendar) -> pd.DatetimeIndex:
    """When each contract last traded, or NaT where the vendor does not say."""
    if header := columns.own("last_trade"):
        return parse_times(columns.table, header, calendar.timezone)
    return pd.DatetimeIndex(np.full(len(columns.table.cells), np.datetime64("NaT", "ns")))


def superseded(rows: pd.DataFrame, calendar: TradingCalendar) -> pd.Series:
    """Where a day has several snapshots of a contract, all but the last one up to the close."""
    if (rows["time"] == rows["date"]).all():
        return pd.Series(False, rows.index)
    row, days = pd.factorize(rows["date"])
    early = calendar.closes(days)[row] + _AFTER_THE_CLOSE - rows["time"]
    # Any time before the close is nearer than any after it.
    distance = early.where(early >= pd.Timedelta(0), pd.Timedelta(days=1) - early)
    names = ("date", "expiry", "strike", "is_call", "rank", "contract", "is_wanted")
    keys = [rows[name] for name in names]
    return distance > distance.groupby(keys).transform("min")


def _with_clock(columns: Columns, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Add the time of day, where that has a column of its own."""
    if columns.vendor.is_feed:
        # Of two ticks with one stamp, the lower row is the later.
        repeats = pd.Series(times).groupby(times).cumcount().to_numpy()
        return times + pd.to_timedelta(repeats, "ns")
    header = columns.own("milliseconds") or columns.lookup("time", "quote_time", "时间")
    if not header or not times.is_normalized:
        return times
    row, texts = columns.table.distinct(header)
    if columns.own("milliseconds"):
        clocks = pd.to_timedelta(pd.to_numeric(texts, errors="coerce"), "ms")
    else:
        texts = texts.str.replace(r"^(\d\d?:\d\d)$", r"\1:00", regex=True)
        clocks = pd.to_timedelta(
            texts.where(texts.str.fullmatch(r"\d\d?:\d\d:[\d.]+")), errors="coerce"
        )
    return times if clocks.hasnans else times + clocks.to_numpy()[row]


def _day_in_name(names: Sequence[str], pattern: str, expiry: pd.Timestamp) -> pd.Timestamp:
    if "<d>" in pattern and (match := re.search(pattern, names[0], re.I)):
        spelled = [f"20{match['y']}-{match['m']}-{match['d']}"]
    else:
        found = [["-".join(day) for day in _DATE_IN_NAME.findall(name)] for name in names]
        found = [[day for day in days if day != str(expiry)[:10]] for days in found]
        spelled = found[0] or found[-1]
    text = spelled[0] if len(spelled) == 1 else ""
    return pd.to_datetime(text, format="%Y-%m-%d", errors="coerce")
