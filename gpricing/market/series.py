"""The inputs beside ``options``: prices of the underlying, posts, forecasts, rates, holidays."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from gpricing.errors import DataError
from gpricing.files.numbers import parse_numbers
from gpricing.market.calendar import TradingCalendar
from gpricing.market.cleaning import SPOT_TOLERANCE
from gpricing.market.inputs import Columns, Input
from gpricing.market.rate_files import read_curves
from gpricing.market.tables import SENTIMENT_COLUMNS

BAR_COLUMNS = ("open", "high", "low", "close", "volume")
# Above this, a figure with no % sign is more likely a percentage than a decimal.
_MAX_VOLATILITY = 3.0
_MAX_DAILY_MOVE = 3


def read_holidays(source: Input, timezone: str) -> pd.Series:
    return source.collect(lambda c: c.frame(date=c.times("date", timezone).normalize()))["date"]


def read_underlying(source: Input, timezone: str) -> pd.DataFrame:
    """``date`` and the bar columns, sorted, with the rows' labels."""
    rows = source.collect(lambda c: _bars(c, date=c.times("date", timezone).normalize()))
    rows = _one_bar_each(source, rows, "date")
    move = rows["close"] / rows["close"].shift()
    source.refuse(
        (np.log(move).abs() > np.log(_MAX_DAILY_MOVE)) & (rows["date"].diff().dt.days < 30),
        lambda row: (
            f"the close {rows.at[row, 'close']:g} is {move[row]:.3g} times the one before, "
            "so they are on different scales"
        ),
    )
    return rows


def read_intraday(source: Input, calendar: TradingCalendar, close: pd.Series) -> pd.DataFrame:
    rows = source.collect(lambda c: _bars(c, time=_bar_times(c, calendar.timezone)))
    rows = _one_bar_each(source, rows, "time")
    rows.insert(0, "date", rows["time"].dt.normalize())
    if (rows["time"] == rows["date"]).all():
        raise DataError(f"{source.path}: its rows have no time of day, so they are not intraday")
    # The closing auction prints a little late. Anything after it was unknown at the close.
    late = rows["time"] > calendar.closes(rows["date"]) + pd.Timedelta(minutes=5)
    outside = late | ~calendar.is_session(rows["date"])
    source.refuse(
        outside & (outside.mean() > 0.4),
        f"{outside.mean():.0%} of the bars fall outside the trading day in {calendar.timezone}. "
        "Write times in that zone, or with their offset, like 2022-01-04T09:30:00+08:00.",
    )
    rows = source.skip(rows, outside, "after the close or on closed days")
    gap = (rows["close"] / close.reindex(rows["date"]).to_numpy() - 1).abs()
    source.refuse(
        (gap > SPOT_TOLERANCE) & (gap.dropna().median() > SPOT_TOLERANCE and gap.count() > 0),
        lambda row: (
            f"the bar closes at {rows.at[row, 'close']:g}, but the underlying at "
            f"{close[rows.at[row, 'date']]:g}, and most days are as far apart. "
            "They must be the same series."
        ),
    )
    return rows.reset_index(drop=True)


def read_sentiment(source: Input, calendar: TradingCalendar) -> pd.DataFrame:
    """Counts summed onto the trading day on which they are known."""
    counts = list(SENTIMENT_COLUMNS)

    def read(columns: Columns) -> pd.DataFrame:
        frame = columns.frame(date=columns.times("date", calendar.timezone))
        for key in (*counts, "neutral"):
            frame[key] = columns.numbers(key, needed=key in ("bullish", "bearish"), whole=True)
        opinions = frame[["bullish", "bearish", "neutral"]].sum(axis=1)
        return frame.assign(posts=frame["posts"].fillna(opinions))

    rows = source.collect(read)
    source.refuse((rows[counts] < 0).any(axis=1), "a count is negative")
    for key, blank in rows[counts].isna().items():
        if blank.all() and key in ("bullish", "bearish"):
            raise DataError(f"{source.path}: the column for {key} is empty")
        if blank.any():
            where = "" if blank.all() else f": see {source.where(blank.idxmax())}"
            source.notes.append(f"{blank.sum():,} sentiment row(s) lack {key}, taken as 0{where}.")
    rows[counts] = rows[counts].fillna(0)
    source.refuse(
        rows["bullish"] + rows["bearish"] > rows["posts"] * (1 + 1e-9),
        "more bullish and bearish posts than posts",
    )
    rows = rows[~source.repeats(rows, ["date"], counts)]
    daily = rows[counts].groupby(calendar.known_on(rows["date"])).sum()
    return daily.reindex(calendar.sessions(daily.index[0], daily.index[-1]), fill_value=0)


def read_volatility(source: Input, timezone: str) -> pd.DataFrame:
    rows = source.collect(
        lambda columns: columns.frame(
            date=columns.times("date", timezone).normalize(),
            horizon=columns.numbers("horizon", needed=True, whole=True),
            volatility=_decimals(columns, columns.require("volatility"), _MAX_VOLATILITY),
        )
    )
    rows = _term_structure(source, rows, "horizon", "volatility")
    source.refuse(rows["volatility"] <= 0, "the volatility is not positive")
    return rows.reset_index(drop=True)


def read_rates(source: Input, timezone: str, unit: str | None = None) -> pd.DataFrame:
    """``date, tenor_days, rate``, as decimals. ``unit`` is market.yaml's ``rate_unit``."""
    rows = source.collect(lambda columns: read_curves(columns, timezone, unit, source.notes))
    return _term_structure(source, rows, "tenor_days", "rate").reset_index(drop=True)


def _bars(columns: Columns, **stamp: pd.DatetimeIndex) -> pd.DataFrame:
    values = {k: columns.numbers(k, needed=k == "close", whole=k == "volume") for k in BAR_COLUMNS}
    # Vendors write 0 for a price that they lack.
    prices = {key: np.where(values[key] > 0, values[key], np.nan) for key in BAR_COLUMNS[:4]}
    return columns.frame(**stamp, **values | prices)


def _one_bar_each(source: Input, rows: pd.DataFrame, key: str) -> pd.DataFrame:
    rows = source.skip(rows, rows["close"].isna(), "with no close")
    if rows.empty:
        raise DataError(f"{source.path}: no row has a close")
    return rows[~source.repeats(rows, [key], ["close"])].sort_values(key)


def _bar_times(columns: Columns, timezone: str) -> pd.DatetimeIndex:
    """From one column, or from a date beside a time of day."""
    clock, cells = columns.find("time"), columns.table.cells
    if clock is None:
        return columns.times("date" if columns.find("date") else "time", timezone)
    if (
        re.match(r"\s*(\d\d?:\d\d|\d{3,6}\s*$)", cells[clock].iloc[0])
        and columns.find("date") != clock
    ):
        digits = cells[clock].str.strip()
        if digits.str.isdigit().all():
            digits = digits.str.zfill(6 if digits.str.len().max() > 4 else 4)
        spelled = digits.str.replace(r"^(\d\d)(\d\d)(?:\d\d)?$", r"\1:\2", regex=True)
        days = columns.times("date", timezone).strftime("%Y-%m-%d ")
        table = replace(columns.table, cells=cells.assign(**{clock: days.to_numpy() + spelled}))
        columns = Columns(table, columns.name, columns.named)
    return columns.times("time", timezone)


def _decimals(columns: Columns, header: str, limit: float) -> np.ndarray:
    """Percentages are taken only where the header or the value says so."""
    values = parse_numbers(columns.table, header)
    row, texts = columns.table.distinct(header)
    signed = texts.str.endswith("%").to_numpy(dtype=bool)[row]
    if re.search("[%％]|percent", header, re.I):
        return np.where(signed, values, np.round(values / 100, 12))
    if (wrong := ~signed & (abs(values) > limit)).any():
        cause = (
            "looks like a percentage. Write decimals (0.025 for 2.5%), "
            f"or rename the column to '{header} (%)'."
        )
        raise columns.table.cell_error(header, wrong, cause)
    return values


def _term_structure(source: Input, rows: pd.DataFrame, term: str, value: str) -> pd.DataFrame:
    rows = source.skip(rows, rows[value].isna(), f"with no {value}")
    if rows.empty:
        raise DataError(f"{source.path}: no row has a {value}")
    whole = (rows[term] >= 1) & (rows[term] < 1e5) & (rows[term] % 1 == 0)
    source.refuse(~whole, f"{term} must be a whole number of days, from 1")
    rows = rows[~source.repeats(rows, ["date", term], [value]).to_numpy()]
    return rows.astype({term: np.int64}).sort_values(["date", term])
