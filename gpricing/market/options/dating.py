"""The day of each option row: from a column, a title, the file's name or market.yaml."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gpricing.errors import DataError
from gpricing.files.dates import parse_times
from gpricing.files.reading import FILE_STRIDE, Table
from gpricing.market.calendar import TradingCalendar
from gpricing.market.inputs import Columns
from gpricing.market.settings import Settings
from gpricing.market.terms import name_parts

_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)(?!\d)")
_TITLE_TIME = re.compile(
    r"(?P<day>[A-Z][a-z]{2,8} \d\d?,? \d{4}|\d\d? [A-Z][a-z]{2,8} \d{4}|\d{4}-\d\d-\d\d)"
    r"(?:(?:,| at| @)? +(?P<clock>\d\d?:\d\d(?: ?[AaPp][Mm])?) *(?P<zone>[A-Z]+[-+\d:]*)?)?"
)
_TITLE_SPOT = re.compile(r"Last: *(\d[\d.,]*\d)")
_ZONES = {"ET": "", "EST": "-05", "EDT": "-04", "CST": "-06", "CDT": "-05", "MST": "-07"}
_ZONES |= {"MDT": "-06", "PST": "-08", "PDT": "-07", "BST": "+01", "CET": "+01", "CEST": "+02"}
# Index options trade for a quarter of an hour after their index has closed.
_AFTER_THE_CLOSE = pd.Timedelta(minutes=15)


def with_titles(columns: Columns) -> Columns:
    """Add as columns the spot in a vendor's title, and the expiry in its files' names."""
    table, vendor = columns.table, columns.vendor
    file_of, files = pd.factorize(table.cells.index // FILE_STRIDE)
    found = {}
    if vendor.has_title and not columns.find("spot"):
        found["spot"] = [_title_spot(table.above.get(file, ())) for file in files]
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
        return times.normalize(), times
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
        titled = [_title_time(table.above.get(file, ()), calendar.timezone) for file in files]
        times = pd.Series(titled, dtype="datetime64[ns]").fillna(times)
    if settings.date is not None:
        times = times.fillna(settings.date)
    traded = columns.lookup(*vendor.columns.get("last_trade", "").split())
    if traded and times.hasnans:
        latest = pd.Series(parse_times(table, traded, calendar.timezone)).groupby(file_of).max()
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


def _day_in_name(names: Sequence[str], pattern: str, expiry: pd.Timestamp) -> pd.Timestamp:
    if "<d>" in pattern and (match := re.search(pattern, names[0], re.I)):
        spelled = [f"20{match['y']}-{match['m']}-{match['d']}"]
    else:
        found = [["-".join(day) for day in _DATE_IN_NAME.findall(name)] for name in names]
        found = [[day for day in days if day != str(expiry)[:10]] for days in found]
        spelled = found[0] or found[-1]
    text = spelled[0] if len(spelled) == 1 else ""
    return pd.to_datetime(text, format="%Y-%m-%d", errors="coerce")


def _title_spot(rows: Sequence[Sequence[str]]) -> str:
    if match := _TITLE_SPOT.search(" ".join(cell for row in rows for cell in row)):
        return match[1]
    # Older downloads give it bare, after the name.
    bare = (row[1].strip() for row in rows if len(row) > 1 and "(" in row[0])
    return next((text for text in bare if re.fullmatch(r"\d[\d.,]*", text)), "")


def _title_time(rows: Sequence[Sequence[str]], timezone: str) -> pd.Timestamp:
    text = re.sub(r"\s+", " ", " ".join(cell for row in rows for cell in row))
    if not (match := _TITLE_TIME.search(text)):
        return pd.NaT
    zone = match["zone"] or ""
    zone = _ZONES.get(zone, zone if zone.startswith(("GMT", "UTC")) else "")
    spelled = f"{match['day']} {match['clock'] or ''}{zone}".strip()
    cells = pd.DataFrame({"time": [spelled]}, index=np.zeros(1, dtype=int))
    try:
        return parse_times(Table(cells, ("",), ""), "time", timezone)[0]
    except DataError:  # a month in another language: the file's name or market.yaml may serve
        return pd.NaT
