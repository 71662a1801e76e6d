"""A data folder, one file or one DataFrame, as a :class:`Market`."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from gpricing.errors import DataError, out_of_memory
from gpricing.files import sources
from gpricing.files.layout import plain
from gpricing.files.reading import CellError
from gpricing.market import series
from gpricing.market.calendar import TradingCalendar
from gpricing.market.cleaning import clean, daily_spots, nothing_left
from gpricing.market.contracts import ALWAYS_OPEN
from gpricing.market.headers import HEADERS, LATER
from gpricing.market.hints import spot_advice
from gpricing.market.inputs import Input
from gpricing.market.options import open_terms, read_options
from gpricing.market.options.products import product_name
from gpricing.market.rate_files import is_later_tenor
from gpricing.market.sessions import (
    closed_rows,
    doubt_layouts,
    implied_calendar,
    with_special_sessions,
)
from gpricing.market.settings import KEYS, Settings, advice, parse_settings, read_settings
from gpricing.market.tables import SET_ASIDE_COLUMNS, Market, empty_table
from gpricing.market.terms import Terms
from gpricing.storage import file_hash, settings_hash

SETTINGS = "market.yaml"
_SUFFIXES = {"csv", "tsv", "tab", "txt", "dat", "xml", "parquet", "pq", "zip", "gz", "bz2", "xz"}
_SUFFIXES |= {"xlsx", "xlsm", "xlsb", "xls", "ods"}


def read_market(folder: Path | str, need_options: bool = True) -> Market:
    """Read, check and clean a data folder. docs/data.md describes what it may hold."""
    return _read_folder(Path(folder).expanduser(), need_options, {})


def as_market(
    chain: Market | pd.DataFrame | Path | str, date: Any = None, spot: float | None = None
) -> Market:
    """A market from a data folder, one file of options, or a DataFrame laid out like such a file.

    ``date`` and ``spot`` serve a chain that gives none. A file takes the market.yaml beside it, and
    a DataFrame takes the same keys from its ``attrs``.

    >>> chain = pd.DataFrame({"contract": ["IO2312-P-3400"], "bid": [61.0], "ask": [62.0]})
    >>> as_market(chain, "2023-12-01", spot=3480).quotes[["price", "spot"]].to_numpy().tolist()
    [[61.5, 3480.0]]
    """
    if isinstance(chain, Market):
        return chain
    texts = {k: str(value) for k, value in (("date", date), ("spot", spot)) if value is not None}
    parsed = parse_settings("the arguments", texts)
    given: dict[str, Any] = {key: getattr(parsed, key) for key in texts}
    if isinstance(chain, pd.DataFrame):
        attrs = {k: v if k == "columns" else str(v) for k, v in chain.attrs.items() if k in KEYS}
        settings = replace(parse_settings("chain.attrs", attrs), **given)
        try:
            return _read("chain", {"options": chain}, settings, [], True, is_lone=True)
        except DataError as error:
            text = str(error).replace("the data folder's market.yaml", "the DataFrame's attrs")
            raise DataError(text) from error
    if not isinstance(chain, Path | str):
        raise DataError(
            f"chain must be a Market, a path or a DataFrame, not {type(chain).__name__}"
        )
    path = Path(chain).expanduser()
    if not path.is_file():
        return _read_folder(path, True, given)
    beside = path.with_name(SETTINGS)
    settings = replace(read_settings(beside) if beside.is_file() else Settings(), **given)
    return _read(path, {"options": path}, settings, [], True, is_lone=True)


def _read_folder(folder: Path, need_options: bool, given: dict[str, Any]) -> Market:
    paths, notes = find_inputs(folder)
    if "options" not in paths and (need_options or "underlying" not in paths):
        raise _absent(folder, "options" if need_options else "underlying", notes)
    settings = read_settings(paths[SETTINGS]) if SETTINGS in paths else Settings()
    return _read(folder, paths, replace(settings, **given), notes, need_options)


def _read(
    place: Path | str,
    paths: Mapping[str, Path | pd.DataFrame],
    settings: Settings,
    notes: list[str],
    need_options: bool,
    is_lone: bool = False,
) -> Market:
    """A fault in a column that the first release passed over stops only a read that needs it."""
    named = {plain(name) for keys in settings.columns.values() for name in keys.values()}

    def is_spare(header: str) -> bool:
        return plain(header) not in named and (plain(header) in LATER or is_later_tenor(header))

    try:
        return _market(place, paths, settings, [*notes], need_options, is_lone)
    except CellError as fault:
        if is_spare(fault.header):
            notes = [*notes, f"The column {fault.header!r} is not used. {fault}"]
            with suppress(DataError):
                return _market(place, paths, settings, notes, need_options, is_lone, is_spare)
        raise


def _market(
    place: Path | str,
    paths: Mapping[str, Path | pd.DataFrame],
    settings: Settings,
    notes: list[str],
    need_options: bool,
    is_lone: bool,
    without: Callable[[str], bool] | None = None,
) -> Market:
    try:
        inputs = {n: Input(n, paths[n], settings, without) for n in HEADERS if n in paths}
        found = _options_and_underlying(place, inputs, settings, notes, need_options, is_lone)
        found |= _other_series(inputs, found["calendar"], found["underlying"]["close"], settings)
    except (MemoryError, OSError, RuntimeError) as error:
        if not out_of_memory(error):
            raise
        raise DataError(f"{place}: out of memory while reading. {sources.USE_LESS}") from None
    notes += [note for source in inputs.values() for note in source.notes]
    quotes = found["quotes"]
    last_day = found["underlying"].index[-1] if quotes.empty else quotes["expiry"].max()
    return Market(
        simulated=settings.simulated,
        hashes={name: _content_hash(path) for name, path in paths.items()},
        notes=tuple(filter(None, dict.fromkeys([*notes, found["calendar"].assumption(last_day)]))),
        **found,
    )


def _options_and_underlying(
    place: Path | str,
    inputs: dict[str, Input],
    settings: Settings,
    notes: list[str],
    need_options: bool,
    is_lone: bool,
) -> dict[str, Any]:
    options, index = inputs.get("options"), inputs.get("underlying")
    terms, unread = open_terms(options) if options else [], list(notes)
    if index and not settings.calendar:
        doubt_layouts(terms, index)
    calendar, is_sure = _calendar(place, settings, terms, inputs.get("holidays"), notes)
    bars = empty_table(["date", *series.BAR_COLUMNS])
    bars = series.read_underlying(index, calendar.timezone) if index else bars
    found: dict[str, Any] = {"quotes": empty_table(SET_ASIDE_COLUMNS[:-1])}
    found["product"] = next(iter(settings.products), "")
    if options:
        close = bars.set_index("date")["close"] if index else None
        rows, kind = read_options(options, terms, calendar, settings, close)
        if is_lone and not is_sure:
            calendar = _calendar_that_is_open(rows, calendar, notes)
        calendar = with_special_sessions(options, rows, close, calendar, is_sure, kind)
    if index:
        closed = closed_rows(index, bars["date"], calendar, is_sure)
        bars = index.skip(bars, closed, f"on days closed in {calendar.code}")
    underlying = bars.set_index("date")
    if options:
        rows["is_closed"] = closed_rows(options, rows["date"], calendar, is_sure)
        is_current = rows["is_wanted"] & ~rows["is_earlier"]
        if not index and not (rows["spot"] > 0).any():
            remedy = f"the options a `spot` column, or for one day {advice('spot: NUMBER')}"
            hint = spot_advice(options.tables[0].table, rows[is_current])
            if is_lone:
                raise DataError(f"{place}: no spot. {hint or f'Give {remedy}'}")
            raise _absent(place, "underlying", [*unread, hint or f"Or give {remedy}"])
        spots = daily_spots(options, rows.loc[is_current & ~rows["is_closed"], ["date", "spot"]])
        underlying = underlying.reindex(underlying.index.union(spots.index))
        underlying["close"] = underlying["close"].fillna(spots)
        found |= clean(options, rows, underlying["close"])
        if found["quotes"].empty and (need_options or underlying.empty):
            raise nothing_left(options, found["dropped"])
        found |= {"price_column": kind, "product": product_name(rows) or found["product"]}
    if index and underlying.empty:
        raise DataError(f"{index.path}: no row is on a trading day of {calendar.code}")
    underlying.index = pd.DatetimeIndex(underlying.index, name="date").as_unit("ns")
    return found | {"underlying": underlying, "calendar": calendar}


def _other_series(
    inputs: dict[str, Input], calendar: TradingCalendar, close: pd.Series, settings: Settings
) -> dict[str, pd.DataFrame]:
    found = {}
    if source := inputs.get("intraday"):
        found["intraday"] = series.read_intraday(source, calendar, close)
    if source := inputs.get("sentiment"):
        found["sentiment"] = series.read_sentiment(source, calendar)
    if source := inputs.get("volatility"):
        found["volatility"] = series.read_volatility(source, calendar.timezone)
    if source := inputs.get("rates"):
        found["rates"] = series.read_rates(source, calendar.timezone, settings.rate_unit)
    return found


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


def _absent(place: Path | str, name: str, notes: Sequence[str]) -> DataError:
    need = f"It needs a file such as {name}.csv, or a folder {name}/."
    return DataError(" ".join([f"{place}: no {name}.", need, *notes]))


def _calendar(
    place: Path | str,
    settings: Settings,
    terms: Sequence[Terms],
    holidays: Input | None,
    notes: list[str],
) -> tuple[TradingCalendar, bool]:
    """The calendar, and whether anything but the default speaks for it."""
    code = settings.calendar or implied_calendar(terms, settings)
    calendar = TradingCalendar(code) if code else TradingCalendar()
    if not settings.calendar and calendar.code != TradingCalendar().code:
        notes.append(f"The contracts point to the {code} calendar. market.yaml can name another.")
    try:
        timezone = calendar.timezone
    except DataError as error:
        raise DataError(f"{Path(place) / SETTINGS}: {error}") from error
    if holidays:
        calendar = TradingCalendar(calendar.code, series.read_holidays(holidays, timezone))
    return calendar, code is not None


def _calendar_that_is_open(
    rows: pd.DataFrame, default: TradingCalendar, notes: list[str]
) -> TradingCalendar:
    """For a lone chain that names no exchange: the default, unless its days rule that out."""
    wanted = rows[rows["is_wanted"]]
    days = pd.DatetimeIndex([*wanted["date"].unique(), *wanted["expiry"].dropna().unique()])
    if default.is_session(days).all():
        return default
    code = ALWAYS_OPEN if (days.day_of_week > 4).any() else "24/5"
    notes.append(
        f"Nothing names the exchange, and {default.code} is closed on some of the chain's days, so "
        f"the {code} calendar is used, which has no holidays. `calendar` names another."
    )
    return TradingCalendar(code)


def _content_hash(path: Path | pd.DataFrame) -> str:
    if isinstance(path, pd.DataFrame):
        return settings_hash([int(pd.util.hash_pandas_object(path.astype(str)).sum())])
    if not path.is_dir():
        return file_hash(path)
    files = sources.list_files(path)
    return settings_hash({file.relative_to(path).as_posix(): file_hash(file) for file in files})
