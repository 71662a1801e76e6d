"""What is particular to each vendor's option files. To add one, add an entry to ``VENDORS``.

A layout needs an entry only for what the usual headers and contract codes do not tell.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from gpricing.files.layout import plain


@dataclass(frozen=True)
class Vendor:
    """One layout. Headers are separated by blanks, and their case and punctuation do not count.

    Attributes:
        marks: Sets of headers. A table that has all of one set is this vendor's.
        calendar: The exchange's, for files whose codes do not tell it.
        columns: The vendor's headers for a key of ``HEADERS["options"]``, which are tried first.
            Other keys are ``product``, ``month`` (an expiry like 202306W2), ``moved_expiry`` (by a
            holiday), ``last_trade`` (its time), ``milliseconds`` (since midnight), and ``spot_bid``
            and ``spot_ask``, which serve in a folder that has no underlying.
        ignored: Headers that mean something else here than elsewhere.
        after_hours: The headers, and the form of the value, that mark an evening session's rows.
        file_name: A pattern for the file's name, with groups ``expiry`` or ``d``, ``m`` and ``y``.
        is_screen: The file is a saved screen, so on a closed day it shows the session before.
        is_official: The file is the exchange's own record, so each of its days was a session.
        is_feed: The rows are ticks in their order, so that two may share a time.
        has_title: The lines above the header give the time and the spot.
        thousandths: Strikes come in thousandths, unless the user has divided them.
        forward: The header that looks like the spot, but holds the forward of each expiry.
    """

    name: str
    marks: tuple[str, ...] = ()
    calendar: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    ignored: tuple[str, ...] = ()
    after_hours: tuple[str, str] = ("", "")
    file_name: str = ""
    is_screen: bool = False
    is_official: bool = False
    is_feed: bool = False
    has_title: bool = False
    thousandths: bool = False
    forward: str = ""

    @property
    def headers(self) -> list[str]:
        return " ".join([*self.marks, *self.columns.values()]).split()


ANYONE = Vendor("")
VENDORS = (
    Vendor(
        "Cboe",
        marks=("calls puts last_sale",),
        calendar="XNYS",
        columns={"contract": "calls"},
        is_screen=True,
        has_title=True,
    ),
    Vendor(
        "Cboe DataShop",
        marks=("quote_date bid_eod", "quote_date bid_1545", "quote_datetime root underlying_bid"),
        calendar="XNYS",
        columns={
            "bid": "bid_eod bid_1545",
            "ask": "ask_eod ask_1545",
            "spot_bid": "underlying_bid_eod underlying_bid_1545 underlying_bid",
            "spot_ask": "underlying_ask_eod underlying_ask_1545 underlying_ask",
        },
    ),
    Vendor(
        "OptionsDX",
        marks=("quote_unixtime c_bid",),
        calendar="XNYS",
        columns={"date": "quote_readtime"},
    ),
    Vendor(
        "OptionMetrics",
        marks=("exdate cp_flag strike_price",),
        calendar="XNYS",
        thousandths=True,
    ),
    Vendor(
        "ThetaData",
        marks=("root expiration right", "ms_of_day right", "expiration right bid_condition"),
        calendar="XNYS",
        columns={"date": "date created", "milliseconds": "ms_of_day"},
        thousandths=True,
    ),
    Vendor(
        "yfinance",
        marks=("contractSymbol lastTradeDate",),
        columns={"last_trade": "lastTradeDate"},
        ignored=("lastTradeDate",),
        is_screen=True,
    ),
    Vendor(
        "NSE option chain",
        marks=("oi ltp iv strike",),
        calendar="XBOM",
        file_name=r"(?P<expiry>\d\d-[a-z]{3}-\d{4})",
        is_screen=True,
    ),
    Vendor(
        "NSE op bhavcopy",
        marks=("contract_d",),
        calendar="XBOM",
        columns={
            "contract": "contract_d",
            "volume": "trd_no_con",
            "spot": "undrlng_st",
        },
        file_name=r"op_?(?P<d>\d\d)(?P<m>\d\d)(?P<y>\d\d)(?!\d)",
        is_official=True,
    ),
    Vendor(
        "NSE bhavcopy",
        marks=("TckrSymb XpryDt OptnTp", "expiry_dt strike_pr option_typ"),
        calendar="XBOM",
        columns={"moved_expiry": "FininstrmActlXpryDt"},
        is_official=True,
    ),
    Vendor(
        "NSE history",
        marks=("fh_timestamp fh_expiry_dt",),
        columns={
            "date": "fh_timestamp",
            "product": "fh_symbol",
            "expiry": "fh_expiry_dt",
            "strike": "fh_strike_price",
            "type": "fh_option_type",
            "settlement": "fh_settle_price",
            "close": "fh_closing_price",
            "volume": "fh_tot_traded_qty",
            "spot": "fh_underlying_value",
        },
    ),
    Vendor(
        "TAIFEX",
        marks=(
            "到期月份 履約價",
            "contract contract_month strike_price call/put",
            "option_id contract_date call_put",
        ),
        calendar="XTAI",
        columns={
            "product": "契約 contract option_id",
            "expiry": "契約到期日",
            "month": "到期月份 contract_month contract_date",
            "bid": "最後最佳買價",
            "ask": "最後最佳賣價",
        },
        after_hours=("交易時段 trading_session", "盤後|after.*"),
        is_official=True,
    ),
    Vendor(
        "Deribit",
        marks=(
            "instrument_name mark_price",
            "instrument_name index_price",
            "instrument_name underlying_index",
        ),
        columns={
            "date": "date timestamp creation_timestamp quote_readtime",
            "spot": "index_price estimated_delivery_price",
            "close": "mark_price",
        },
        ignored=("settlement_price",),  # the day before's
        is_feed=True,
        forward="underlying_price",
    ),
    Vendor(
        "Tardis",
        marks=("local_timestamp strike_price expiration",),
        calendar="24/7",
        columns={"close": "mark_price"},
        is_feed=True,
        forward="underlying_price",
    ),
)


def recognise(headers: Iterable[str]) -> Vendor:
    """The first vendor whose marks are among ``headers``."""
    present = set(map(plain, headers))
    for vendor in VENDORS:
        if any(present.issuperset(map(plain, marks.split())) for marks in vendor.marks):
            return vendor
    return ANYONE
