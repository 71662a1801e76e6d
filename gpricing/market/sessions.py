"""The exchange's calendar, as the files show it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from gpricing.market.calendar import TradingCalendar
from gpricing.market.contracts import ALWAYS_OPEN
from gpricing.market.inputs import Input
from gpricing.market.settings import Settings, advice
from gpricing.market.terms import Terms

# One or two stray rows are dirt. More point to another exchange.
_MAX_CLOSED_WEEKDAYS = 2
# Budget days, festival evenings and make-up Saturdays come a few times a year.
_MAX_SHARE_SPECIAL = 0.03
_SATURDAY, _SUNDAY = 5, 6
NAME_IT = (
    "To name the exchange (XSHG for China, XNYS for the US, XEUR for Eurex, XBOM for India, "
    f"XTAI for Taiwan, {ALWAYS_OPEN} for coins), "
)


def implied_calendar(terms: Sequence[Terms], settings: Settings) -> str | None:
    """The calendar that most rows point to, if any does."""
    votes = sum((part.votes(settings.products) for part in terms), Counter[str]())
    return max(votes, key=votes.__getitem__, default=None)


def doubt_layouts(terms: Sequence[Terms], underlying: Input) -> None:
    """Forget a vendor's calendar where the closes are the default's: people borrow layouts."""
    codes = {part.columns.vendor.calendar for part in terms if part.rests_on_vendor}
    if not codes:
        return
    default = TradingCalendar()
    dated = underlying.collect(lambda c: c.frame(date=c.times("date", default.timezone)))
    days = pd.DatetimeIndex(dated["date"].dt.normalize().unique())
    for code in filter(None, codes):
        closed = _is_closed(days, TradingCalendar(code)).sum()
        if closed > _MAX_CLOSED_WEEKDAYS >= _is_closed(days, default).sum():
            for part in terms:
                if part.columns.vendor.calendar == code:
                    part.columns.vendor = replace(part.columns.vendor, calendar=None)


def closed_rows(
    source: Input, dates: pd.Series, calendar: TradingCalendar, sure: bool
) -> pd.Series:
    """Rows on closed days. A closure that is only assumed yields to the data."""
    row, days = pd.factorize(dates)
    closed = _is_closed(days, calendar)
    weekdays = closed & (days.day_of_week < _SATURDAY)
    if not sure and weekdays.sum() > _MAX_CLOSED_WEEKDAYS:
        source.refuse(
            pd.Series(weekdays[row], dates.index),
            lambda label: (
                f"{dates[label]:%Y-%m-%d} is one of {weekdays.sum()} weekdays with rows on which "
                f"the default calendar, {calendar.code}, is closed. {NAME_IT}"
                + advice("calendar: XNYS")
            ),
        )
    return pd.Series(closed[row], dates.index)


def with_special_sessions(
    source: Input,
    rows: pd.DataFrame,
    close: pd.Series | None,
    calendar: TradingCalendar,
    sure: bool,
    kind: str,
) -> TradingCalendar:
    """Open the closed days on which the market plainly traded. A saved screen only repeats."""
    days = pd.DatetimeIndex(rows.loc[rows["is_wanted"], "date"].unique()).sort_values()
    closed = days[_is_closed(days, calendar)].difference(pd.DatetimeIndex(calendar.holidays))
    if closed.empty:
        return calendar
    rows = rows[rows["is_wanted"]]
    fresh = closed.intersection(_days_that_moved(rows, close))
    weekend = fresh[fresh.day_of_week >= _SATURDAY]
    possible = (pd.date_range(days[0], days[-1]).day_of_week >= _SATURDAY).sum()
    if set(weekend.day_of_week) == {_SATURDAY, _SUNDAY} and len(weekend) >= 0.7 * possible:
        finding = f"prices move on {len(weekend)} weekend days, when {calendar.code} is closed"
        remedy = "For a market that trades every day, " + advice(f"calendar: {ALWAYS_OPEN}")
        source.refuse(rows["date"].isin(weekend) & (not sure), f"{finding}. {remedy}")
        source.notes.append(f"Rows were dropped, though {finding}. {remedy}")
        return calendar
    if all(columns.vendor.is_official for columns in source.tables):
        fresh = closed.difference(days[1:]).union(fresh)
    elif kind == "mid":
        # A screen saved on Saturday differs a little from Friday's, so the underlying must agree.
        fresh = fresh[:0] if close is None else fresh.intersection(close.index)
    if not sure or not 0 < len(fresh) <= max(2, _MAX_SHARE_SPECIAL * len(days)):
        return calendar
    source.notes.append(
        f"{', '.join(fresh.strftime('%Y-%m-%d'))}: {calendar.code} lists no session, but the files "
        "show one, so the rows are kept. A holidays file can close the day."
    )
    return TradingCalendar(calendar.code, calendar.holidays, fresh)


def _is_closed(days: pd.DatetimeIndex, calendar: TradingCalendar) -> pd.Index:
    is_known = (days <= calendar.known_until) | days.isin(pd.DatetimeIndex(calendar.holidays))
    return ~calendar.is_session(days) & (is_known | (days.day_of_week >= _SATURDAY))


def _days_that_moved(rows: pd.DataFrame, close: pd.Series | None) -> pd.DatetimeIndex:
    """Days with a new spot, on which the options' prices are not mostly the day before's."""
    spot = rows[rows["spot"] > 0].groupby("date")["spot"].median()
    spot = spot if close is None else close.combine_first(spot)
    has_moved = spot.diff().abs() > 0
    rows = rows[rows["price"] > 0].sort_values("date")
    change = rows.groupby(["expiry", "strike", "is_call"])["price"].diff()
    is_repeat = (change == 0)[change.notna()].groupby(rows["date"]).mean() > 0.9
    return spot.index[has_moved].difference(is_repeat.index[is_repeat])
