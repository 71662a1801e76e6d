"""Contract codes, as exchanges and vendors spell them."""

import re
from dataclasses import dataclass
from datetime import date, timedelta

from gpricing.files.dates import MONTHS

CALLS = (
    "c",
    "call",
    "calls",
    "ce",
    "co",
    "认购",
    "认购期权",
    "购",
    "看涨",
    "看涨期权",
    "买权",
    "買權",
)
PUTS = (
    "p",
    "put",
    "puts",
    "pe",
    "po",
    "认沽",
    "认沽期权",
    "沽",
    "看跌",
    "看跌期权",
    "卖权",
    "賣權",
)
INDEX_PRODUCTS = ("IO", "HO", "MO")

_VENDOR_MARKS = re.compile(r"^(?:(?:CFFEX|CFE|SSE|SZSE|NSE|O)[.:]|\.)|\.[A-Z]{2,5}$")
_STRIKE = r"(?P<strike>\d+(?:\.\d+)?)"
_MONTH = r"(?P<y>\d\d)(?P<m>\d\d)"
_MONTHLY = re.compile(rf"(?P<root>[A-Z]{{1,2}}){_MONTH}[-_ ]?(?P<side>[CP])[-_ ]?{_STRIKE}")
_COMMODITY = re.compile(rf"(?P<root>[A-Z]{{1,2}})\d{{3}}-?(?P<side>[CP])-?{_STRIKE}")
_ETF = re.compile(
    rf"(?P<root>\d{{6}})(?P<side>[CP]){_MONTH}(?P<series>[A-Z])(?P<strike>\d{{5,6}})(?P<again>[A-Z]?)"
)
_OCC = re.compile(rf"(?P<root>[A-Z]{{1,6}}\d?) *{_MONTH}(?P<d>\d\d)(?P<side>[CP]){_STRIKE}")
_NSE = re.compile(
    r"(?:OPTIDX)?(?P<root>[A-Z]+)(?P<d>\d\d)-?(?P<m>[A-Z]{3}|(?<=-)\d\d)-?(?:20)?(?P<y>\d\d)"
    rf"(?P<side>[CP])E?{_STRIKE}"
)
_FUTURE = re.compile(r"[A-Z]{1,2}\d{3,4}|[A-Z]+\d\d[A-Z]{3}(?:\d\d)?F(?:UT)?")
_WEDNESDAY, _FRIDAY = 2, 4


@dataclass(frozen=True)
class Contract:
    """What a code tells.

    Attributes:
        expiry: By the product's rule, before any holiday moves it to the next trading day.
        calendar: The exchange calendar that this kind of code belongs to.
    """

    product: str
    is_option: bool = True
    is_call: bool | None = None
    strike: float | None = None
    expiry: date | None = None
    calendar: str | None = None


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


def _parse(text: str) -> Contract | None:
    expiry: date | None
    strike: float | None
    if match := _MONTHLY.fullmatch(text) or _COMMODITY.fullmatch(text):
        # Commodity options share the form, but each exchange has its own expiry rule.
        is_index = match["root"] in INDEX_PRODUCTS and match.re is _MONTHLY
        expiry = _nth_weekday(match, 3, _FRIDAY) if is_index else None
        strike, calendar = float(match["strike"]), "XSHG"
    elif match := _ETF.fullmatch(text):
        # After a dividend the strike changes, and the code keeps the old one.
        is_standard = match["series"] == "M" and not match["again"]
        strike = int(match["strike"]) / 1000 if is_standard else None
        expiry, calendar = _nth_weekday(match, 4, _WEDNESDAY), "XSHG"
    elif match := _OCC.fullmatch(text):
        strike = float(match["strike"]) / (1000 if re.fullmatch(r"\d{8}", match["strike"]) else 1)
        expiry, calendar = date(2000 + int(match["y"]), int(match["m"]), int(match["d"])), "XNYS"
    elif match := _NSE.fullmatch(text):
        month = int(match["m"]) if match["m"].isdigit() else MONTHS.index(match["m"].lower()) + 1
        expiry = date(2000 + int(match["y"]), month, int(match["d"]))
        strike, calendar = float(match["strike"]), "XBOM"
    else:
        return Contract("", is_option=False) if _FUTURE.fullmatch(text) else None
    return Contract(match["root"], True, match["side"] == "C", strike, expiry, calendar)


def _nth_weekday(match: re.Match[str], n: int, weekday: int) -> date:
    first = date(2000 + int(match["y"]), int(match["m"]), 1)
    return first + timedelta((weekday - first.weekday()) % 7 + 7 * (n - 1))
