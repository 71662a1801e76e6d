"""A data folder, as one :class:`Market`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from gpricing.errors import DataError
from gpricing.files import sources
from gpricing.market import series
from gpricing.market.calendar import TradingCalendar
from gpricing.market.cleaning import clean, daily_spots, nothing_left
from gpricing.market.headers import HEADERS
from gpricing.market.inputs import Input
from gpricing.market.options import read_options
from gpricing.market.settings import Settings, advice, read_settings
from gpricing.market.tables import SET_ASIDE_COLUMNS, Market, empty_table
from gpricing.market.terms import Terms
from gpricing.storage import file_hash, settings_hash

SETTINGS = "market.yaml"
_SUFFIXES = {"csv", "tsv", "tab", "txt", "dat", "xml", "parquet", "pq", "zip", "gz", "bz2", "xz"}
_SUFFIXES |= {"xlsx", "xlsm", "xlsb", "xls", "ods"}
# One or two stray rows are dirt. More point to another exchange.
_MAX_CLOSED_WEEKDAYS = 2


def read_market(folder: Path | str, need_options: bool = True) -> Market:
    """Read, check and clean a data folder. docs/data.md describes what it may hold."""
    folder = Path(folder).expanduser()
    paths, notes = find_inputs(folder)
    if "options" not in paths and (need_options or "underlying" not in paths):
        raise _absent(folder, "options" if need_options else "underlying", notes)
    settings = read_settings(paths[SETTINGS]) if SETTINGS in paths else Settings()
    inputs = {name: Input(name, paths[name], settings) for name in HEADERS if name in paths}
    options = inputs.get("options")
    terms = [Terms(columns) for columns in options.tables] if options else []
    calendar, is_sure = _calendar(folder, settings, terms, inputs.get("holidays"), notes)

    underlying = pd.DataFrame(
        columns=list(series.BAR_COLUMNS), index=pd.DatetimeIndex([], name="date"), dtype=float
    )
    if source := inputs.get("underlying"):
        bars = series.read_underlying(source, calendar.timezone)
        closed = _is_closed(source, bars["date"], calendar, is_sure)
        underlying = source.skip(bars, closed, f"on days closed in {calendar.code}").set_index(
            "date"
        )

    found: dict[str, Any] = {
        "quotes": empty_table(SET_ASIDE_COLUMNS[:-1]),
        "product": settings.product or "",
    }
    if options:
        rows, price_column = read_options(options, terms, calendar, settings)
        rows["is_closed"] = _is_closed(options, rows["date"], calendar, is_sure)
        spots = daily_spots(options, rows[rows["is_wanted"] & ~rows["is_closed"]])
        if spots.empty and "underlying" not in inputs:
            raise _absent(folder, "underlying", [*notes, "Or give the options a `spot` column."])
        underlying = underlying.reindex(underlying.index.union(spots.index))
        underlying["close"] = underlying["close"].fillna(spots)
        found |= clean(options, rows, underlying["close"])
        if found["quotes"].empty and need_options:
            raise nothing_left(options, found["dropped"])
        products = [found["product"], *rows.loc[rows["is_wanted"], "product"].unique()]
        found |= {"price_column": price_column, "product": max(products)}
    if underlying.empty:
        raise DataError(f"{paths['underlying']}: no row is on a trading day of {calendar.code}")
    underlying.index = pd.DatetimeIndex(underlying.index, name="date").as_unit("ns")

    if source := inputs.get("intraday"):
        found["intraday"] = series.read_intraday(source, calendar, underlying["close"])
    if source := inputs.get("sentiment"):
        found["sentiment"] = series.read_sentiment(source, calendar)
    if source := inputs.get("volatility"):
        found["volatility"] = series.read_volatility(source, calendar.timezone)
    if source := inputs.get("rates"):
        found["rates"] = series.read_rates(source, calendar.timezone)
    notes += [note for source in inputs.values() for note in source.notes]
    last_day = underlying.index[-1] if found["quotes"].empty else found["quotes"]["expiry"].max()
    return Market(
        underlying=underlying,
        calendar=calendar,
        simulated=settings.simulated,
        hashes={name: _content_hash(path) for name, path in paths.items()},
        notes=tuple(filter(None, [*notes, calendar.assumption(last_day)])),
        **found,
    )


def find_inputs(folder: Path) -> tuple[dict[str, Path], list[str]]:
    """Each input's file or folder, and a note on whatever else is there."""
    try:
        entries = sorted(path for path in folder.iterdir() if not sources.is_clutter(path.name))
    except OSError as error:
        raise DataError(f"{folder}: cannot open it as a data folder: {error.strerror}") from error
    paths: dict[str, Path] = {}
    unread = []
    for path in entries:
        name, *suffixes = path.name.lower().split(".")
        if name == "market" and suffixes in (["yaml"], ["yml"]):
            name = SETTINGS
        elif name not in HEADERS or not _SUFFIXES.issuperset(suffixes):
            unread.append(path.name)
            continue
        if paths.setdefault(name, path) != path:
            raise DataError(
                f"{folder}: both {paths[name].name} and {path.name} could be the {name}. "
                "Keep one, or move both into a folder of that name."
            )
    listed = ", ".join(unread[:8]) + (", ..." if len(unread) > 8 else "")
    return paths, [f"Not read, having no input's name and format: {listed}."] if unread else []


def _absent(folder: Path, name: str, notes: Sequence[str]) -> DataError:
    message = f"{folder}: no {name}. It needs a file such as {name}.csv, or a folder {name}/."
    return DataError(" ".join([message, *notes]))


def _calendar(
    folder: Path,
    settings: Settings,
    terms: Sequence[Terms],
    holidays: Input | None,
    notes: list[str],
) -> tuple[TradingCalendar, bool]:
    """The calendar, and whether anything but the default speaks for it."""
    implied = {code for part in terms for code in part.calendars}
    code = settings.calendar or (implied.pop() if len(implied) == 1 else None)
    calendar = TradingCalendar(code) if code else TradingCalendar()
    if not settings.calendar and calendar.code != TradingCalendar().code:
        notes.append(f"The contracts point to the {code} calendar. market.yaml can name another.")
    try:
        timezone = calendar.timezone
    except DataError as error:
        raise DataError(f"{folder / SETTINGS}: {error}") from error
    if holidays:
        calendar = TradingCalendar(calendar.code, series.read_holidays(holidays, timezone))
    return calendar, code is not None


def _is_closed(source: Input, dates: pd.Series, calendar: TradingCalendar, sure: bool) -> pd.Series:
    """Rows on closed days. A closure that is only assumed yields to the data."""
    is_known = (dates <= calendar.known_until) | dates.isin(pd.DatetimeIndex(calendar.holidays))
    is_weekday = dates.dt.day_of_week < 5
    closed = ~calendar.is_session(dates) & (is_known | ~is_weekday)
    n_weekdays = dates[closed & is_weekday].nunique()
    source.refuse(
        closed & is_weekday & (not sure and n_weekdays > _MAX_CLOSED_WEEKDAYS),
        lambda row: (
            f"{dates[row]:%Y-%m-%d} is one of {n_weekdays} weekdays with rows on which the default "
            f"calendar, {calendar.code}, is closed. To name the exchange (XSHG for China, XNYS for "
            f"the US, XEUR for Eurex, XBOM for India), {advice('calendar: XNYS')}"
        ),
    )
    return closed


def _content_hash(path: Path) -> str:
    if not path.is_dir():
        return file_hash(path)
    files = sources.list_files(path)
    return settings_hash({file.relative_to(path).as_posix(): file_hash(file) for file in files})
