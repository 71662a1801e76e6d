"""The tables of one market, as every later step sees them."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd

from gpricing.market.calendar import TradingCalendar

CONTRACT_COLUMNS = ("date", "expiry", "strike", "type")
QUOTE_COLUMNS = (*CONTRACT_COLUMNS, "price", "spot", "volume")
# What a file may add to a quote, each with the value that stands for "unknown".
DETAILS = {"bid": float("nan"), "ask": float("nan"), "contract": ""}
SET_ASIDE_COLUMNS = (*QUOTE_COLUMNS, *DETAILS, "reason")
SENTIMENT_COLUMNS = ("bullish", "bearish", "posts", "views", "comments")


@dataclass(frozen=True)
class Market:
    """Clean tables. Dates are naive ``datetime64[ns]`` midnights in the exchange's time zone.

    Attributes:
        quotes: ``QUOTE_COLUMNS`` and then ``bid, ask, contract``, sorted by the first four.
            ``type`` is ``call`` or ``put``. Unknown numbers are NaN and an unknown code is empty,
            but a quoted bid of 0 stays 0. The table is empty if the folder has no options.
        underlying: ``open, high, low, close, volume`` on a sorted ``date`` index. Only ``close``
            is never NaN.
        intraday: ``date, time, open, high, low, close, volume``, sorted by local ``time``.
        volatility: The user's forecast: ``date, horizon, volatility``. It is made at the close of
            ``date`` for the single trading day ``horizon`` days later, and annualised.
        sentiment: ``SENTIMENT_COLUMNS`` on a ``date`` index of consecutive trading days. A row
            holds the posts that became known by that day's close, so it needs no further lag.
        rates: ``date, tenor_days, rate``, as decimals.
        dropped: ``date, reason, rows``: the option rows that cleaning removed.
        unpriced: ``CONTRACT_COLUMNS`` of the rows that were removed for a blank, zero or untraded
            price.
        product: The options' product code, such as ``IO``, or empty if nothing names it.
        price_column: Where prices came from: ``settlement``, ``close`` or ``mid``.
        hashes: A content hash of each input, by its name in the data folder.
        notes: Assumptions made while reading, for the user to see.
        set_aside: ``SET_ASIDE_COLUMNS`` of the live contracts that were removed for their price,
            such as one-sided and crossed quotes, or for a twin under another root. ``reason`` is
            the one counted in ``dropped``.
    """

    quotes: pd.DataFrame
    underlying: pd.DataFrame
    calendar: TradingCalendar
    intraday: pd.DataFrame | None = None
    volatility: pd.DataFrame | None = None
    sentiment: pd.DataFrame | None = None
    rates: pd.DataFrame | None = None
    dropped: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["date", "reason", "rows"])
    )
    unpriced: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=CONTRACT_COLUMNS))
    product: str = ""
    price_column: str = "close"
    simulated: bool = False
    hashes: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    set_aside: pd.DataFrame = field(default_factory=lambda: empty_table(SET_ASIDE_COLUMNS))

    def __post_init__(self) -> None:
        if absent := {key: value for key, value in DETAILS.items() if key not in self.quotes}:
            object.__setattr__(self, "quotes", self.quotes.assign(**absent))


def empty_table(columns: Iterable[str]) -> pd.DataFrame:
    """No rows, under columns of the types that quotes have."""
    types = dict.fromkeys(("date", "expiry"), "datetime64[ns]")
    types |= dict.fromkeys(("type", "contract", "reason"), "str")
    return pd.DataFrame({key: pd.Series(dtype=types.get(key, "float64")) for key in columns})
