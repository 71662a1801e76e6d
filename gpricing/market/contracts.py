"""Contract codes, as exchanges and vendors spell them."""

import re
from dataclasses import dataclass
from datetime import date, timedelta

from gpricing.files.dates import MONTHS

# India wrote CA and PA for American options.
CALLS = (
    *("c", "call", "calls", "ce", "ca", "co"),
    *("认购", "认购期权", "购", "看涨", "看涨期权", "买权", "買權"),
)
PUTS = (
    *("p", "put", "puts", "pe", "pa", "po"),
    *("认沽", "认沽期权", "沽", "看跌", "看跌期权", "卖权", "賣權"),
)
INDEX_PRODUCTS = ("IO", "HO", "MO")
ALWAYS_OPEN = "24/7"
# Stock exchanges number their options.
SERIAL_NUMBER = r"\d{8}(?:\.\w+)?"
# Roots that list one index's options beside its main root. All but VIXW settle at the close.
SECOND_ROOTS = dict.fromkeys(("SPXW", "SPXQ", "SPXPM"), "SPX")
SECOND_ROOTS |= {"NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}
_OPTIONS_OF_FUTURE = {"IF": "IO", "IH": "HO", "IM": "MO"}

_VENDOR_MARKS = re.compile(r"^(?:(?:CFFEX|CFE|SSE|SZSE|NSE|O)[.:]|[.^])|\.[A-Z]{2,5}$")
_STRIKE = r"(?P<strike>\d+(?:\.\d+)?)"
_MONTH = r"(?P<y>\d\d)(?P<m>\d\d)"
_MONTHLY = re.compile(rf"(?P<root>[A-Z]{{1,2}}){_MONTH}[-_ ]?(?P<side>[CP])[-_ ]?{_STRIKE}")
_COMMODITY = re.compile(rf"(?P<root>[A-Z]{{1,2}})\d{{3}}-?(?P<side>[CP])-?{_STRIKE}")
_ETF = re.compile(
    rf"(?P<root>\d{{6}})(?P<side>[CP]){_MONTH}(?P<series>[A-Z])(?P<strike>\d{{5,6}})(?P<again>[A-Z]?)"
)
_OCC = re.compile(rf"(?P<root>[A-Z]{{1,6}}\d?) *{_MONTH}(?P<d>\d\d)(?P<side>[CP]){_STRIKE}")
_SCHWAB = re.compile(
    rf"\$?(?P<root>[A-Z]{{1,6}}\d?) +(?P<m>\d\d?)/(?P<d>\d\d?)/20(?P<y>\d\d)"
    rf" +{_STRIKE} +(?P<side>[CP])"
)
_NSE = re.compile(
    r"(?:OPTIDX)?(?P<root>[A-Z]+)(?P<d>\d\d)-?(?P<m>[A-Z]{3}|(?<=-)\d\d)-?(?:20)?(?P<y>\d\d)"
    rf"(?P<side>[CP])E?{_STRIKE}"
)
_BHAVCOPY = re.compile(
    r"OPT(?:IDX|STK)(?P<root>.+)(?P<d>\d\d)-(?P<m>[A-Z]{3}|\d\d)-20(?P<y>\d\d)"
    rf"(?P<side>[CP])[EA]{_STRIKE}"
)
# Cboe's older downloads. The letter is the month: A to L for calls, and M to X for puts.
_CBOE = re.compile(rf".*\((?P<root>[A-Z]+)(?P<y>\d\d)(?P<d>\d\d)(?P<m>[A-X]){_STRIKE}(?:-E)?\)")
_COIN_ROOT = r"(?P<root>[A-Z]+(?:_[A-Z]+)?)(?:-USD[CT]?)?-"
_COIN_DAY = r"(?P<d>\d\d?)(?P<m>[A-Z]{3})(?P<y>\d\d)"
_COIN_END = r"-(?P<strike>\d+(?:[.D]\d+)?)-(?P<side>[CP])(?:-USD[CT])?"
_COIN = re.compile(_COIN_ROOT + _COIN_DAY + _COIN_END)
_COIN_IN_DIGITS = re.compile(rf"{_COIN_ROOT}{_MONTH}(?P<d>\d\d){_COIN_END}")
_FUTURE = re.compile(
    r"[A-Z]{1,2}\d{3,4}|[A-Z]+\d\d[A-Z]{3}(?:\d\d)?F(?:UT)?|FUT(?:IDX|STK).+"
    rf"|{_COIN_ROOT}(?:PERPETUAL|{_COIN_DAY})"
)
_WEDNESDAY, _FRIDAY = 2, 4


@dataclass(frozen=True)
class Contract:
    """What a code tells.

    Attributes:
        expiry: By the product's rule, before any holiday moves it.
        calendar: The exchange calendar that this kind of code belongs to.
        rolls_back: Whether an expiry on a closed day moves to the session before, and not after.
        adjustments: How many dividends have changed the contract's terms.
    """

    product: str
    is_option: bool = True
    is_call: bool | None = None
    strike: float | None = None
    expiry: date | None = None
    calendar: str | None = None
    rolls_back: bool = False
    adjustments: int = 0


def parse_code(code: str) -> Contract | None:
    """Read a code, or return None if it has no known form.

    >>> contract = parse_code("io2206p4000.CFX")
    >>> contract.product, str(contract.expiry), contract.strike, contract.is_call
    ('IO', '2022-06-17', 4000.0, False)
    """
    text = _VENDOR_MARKS.sub("", code.strip().upper())
    try:
        return _parse(text)
    except ValueError:  # no such month or day
        return None


def parse_future(code: str) -> Contract | None:
    """A future whose code tells its expiry. ``product`` is that of the options on its index."""
    text = _VENDOR_MARKS.sub("", code.strip().upper())
    try:
        if match := re.fullmatch(rf"(?P<root>I[FHM]){_MONTH}", text):
            expiry = _nth_weekday(match, 3, _FRIDAY)
            return Contract(_OPTIONS_OF_FUTURE[match["root"]], False, expiry=expiry)
        if match := re.fullmatch(_COIN_ROOT + _COIN_DAY, text):
            return Contract(match["root"], False, expiry=_day(match))
    except ValueError:
        pass
    return None


def bare_product(name: str) -> str:
    """A product without its vendor's marks.

    >>> bare_product("OP510050.SH"), bare_product("^spx")
    ('510050', 'SPX')
    """
    return re.sub(r"^OP(?=\d{6})", "", _VENDOR_MARKS.sub("", name.strip().upper()))


def family(product: str) -> str:
    """One name for all the roots on one underlying."""
    return SECOND_ROOTS.get(bare := bare_product(product), bare)


def nth_weekday(year: int, month: int, n: int, weekday: int) -> date:
    first = date(year, month, 1)
    return first + timedelta((weekday - first.weekday()) % 7 + 7 * (n - 1))


def _parse(text: str) -> Contract | None:
    if match := _MONTHLY.fullmatch(text) or _COMMODITY.fullmatch(text):
        # Commodity options share the form, but each exchange has its own expiry rule.
        is_index = match["root"] in INDEX_PRODUCTS and match.re is _MONTHLY
        expiry = _nth_weekday(match, 3, _FRIDAY) if is_index else None
        return _option(match, float(match["strike"]), expiry, "XSHG")
    if match := _ETF.fullmatch(text):
        # After a dividend the strike changes, and the code keeps the old one.
        letter = match["again"] or match["series"]
        changes = 0 if letter == "M" and not match["again"] else ord(letter) - ord("A") + 1
        strike = None if changes else int(match["strike"]) / 1000
        return _option(match, strike, _nth_weekday(match, 4, _WEDNESDAY), "XSHG", changes)
    if match := _OCC.fullmatch(text):
        # OptionMetrics leaves out the leading zeros of the eight digits.
        scale = 1000 if re.fullmatch(r"\d{6,8}", match["strike"]) else 1
        return _option(match, float(match["strike"]) / scale, _day(match), "XNYS")
    if match := _SCHWAB.fullmatch(text):
        return _option(match, float(match["strike"]), _day(match), "XNYS")
    if match := _BHAVCOPY.fullmatch(text) or _NSE.fullmatch(text):
        return _option(match, float(match["strike"]), _day(match), "XBOM")
    if match := _COIN.fullmatch(text) or _COIN_IN_DIGITS.fullmatch(text):
        return _option(match, float(match["strike"].replace("D", ".")), _day(match), ALWAYS_OPEN)
    if match := _CBOE.fullmatch(text):
        is_put, month = divmod(ord(match["m"]) - ord("A"), 12)
        expiry = date(2000 + int(match["y"]), month + 1, int(match["d"]))
        return Contract(
            match["root"], True, not is_put, float(match["strike"]), expiry, "XNYS", True
        )
    return Contract("", is_option=False) if _FUTURE.fullmatch(text) else None


def _option(
    match: re.Match[str], strike: float | None, expiry: date | None, calendar: str, changes: int = 0
) -> Contract:
    is_call, rolls_back = match["side"] == "C", calendar != "XSHG"
    return Contract(match["root"], True, is_call, strike, expiry, calendar, rolls_back, changes)


def _day(match: re.Match[str]) -> date:
    month = int(match["m"]) if match["m"].isdigit() else MONTHS.index(match["m"].lower()) + 1
    return date(2000 + int(match["y"]), month, int(match["d"]))


def _nth_weekday(match: re.Match[str], n: int, weekday: int) -> date:
    return nth_weekday(2000 + int(match["y"]), int(match["m"]), n, weekday)
