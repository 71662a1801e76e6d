"""The tables of one market, as every later step sees them."""

from dataclasses import dataclass, field

import pandas as pd

from gpricing.market.calendar import TradingCalendar

CONTRACT_COLUMNS = ("date", "expiry", "strike", "type")
QUOTE_COLUMNS = (*CONTRACT_COLUMNS, "price", "spot", "volume")
SENTIMENT_COLUMNS = ("bullish", "bearish", "posts", "views", "comments")


@dataclass(frozen=True)
class Market:
    """Clean tables. Dates are naive ``datetime64[ns]`` midnights in the exchange's time zone.

    Attributes:
        quotes: ``QUOTE_COLUMNS``, sorted by the first four. ``type`` is ``call`` or ``put``, and
            ``volume`` is NaN where unknown. Empty if the folder has no options.
        underlying: ``open, high, low, close, volume`` on a sorted ``date`` index. Only ``close``
            is never NaN.
        intraday: ``date, time, open, high, low, close, volume``, sorted by local ``time``.
        volatility: The user's forecast: ``date, horizon, volatility``. It is made at the close of
            ``date`` for the single trading day ``horizon`` days later, and annualised.
        sentiment: ``SENTIMENT_COLUMNS`` on a ``date`` index of consecutive trading days. A row
            holds the posts that became known by that day's close, so it needs no further lag.
        rates: ``date, tenor_days, rate``, as decimals.
        dropped: ``date, reason, rows``: the option rows that cleaning removed.
        unpriced: ``CONTRACT_COLUMNS`` of the rows that were removed for a blank or zero price.
        product: The options' product code, such as ``IO``, or empty if nothing names it.
        price_column: Where prices came from: ``settlement``, ``close`` or ``mid``.
        hashes: A content hash of each input, by its name in the data folder.
        notes: Assumptions made while reading, for the user to see.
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
