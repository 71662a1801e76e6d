"""Fill a data folder with CFFEX's monthly archives, and the CSI 300 index from akshare."""

import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from email.utils import parsedate_to_datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import pandas as pd

from gpricing.errors import ConfigError, DataError, ServiceError, require
from gpricing.files import sources
from gpricing.files.formats import read_grids
from gpricing.files.layout import plain
from gpricing.market.calendar import TradingCalendar
from gpricing.market.folder import find_inputs
from gpricing.market.headers import HEADERS
from gpricing.market.inputs import Input
from gpricing.market.series import read_underlying
from gpricing.market.settings import Settings
from gpricing.storage import write_bytes, write_csv
from gpricing.version import __version__

EXCHANGE_URL = "http://www.cffex.com.cn"
INDEX_SYMBOL = "sh000300"
FIRST_OPTION_DAY = date(2019, 12, 23)
# A month of every product is near 1 MB.
MAX_DOWNLOAD_BYTES = 100_000_000
_TEMPORARY_STATUSES = {408, 425, 429}
_NOT_FOUND_PAGE = re.compile(r"error|not.?found|(?<!\d)404(?!\d)", re.IGNORECASE)
_CONTRACT_HEADERS = frozenset(map(plain, HEADERS["options"]["contract"]))


@dataclass(frozen=True)
class Pace:
    """Seconds between requests, tries for each, and the limits on waiting. Pauses double."""

    pause: float = 1.0
    attempts: int = 5
    timeout: float = 30.0
    longest_wait: float = 300.0
    sleep: Callable[[float], None] = time.sleep


class _TryAgainError(Exception):
    def __init__(self, cause: str, wait: float = 0.0) -> None:
        super().__init__(cause)
        self.wait = wait


def fetch_options(
    folder: Path, start: date, end: date, url: str = EXCHANGE_URL, pace: Pace | None = None
) -> Iterator[str]:
    """Store each month as ``options/YYYYMM.zip``, and yield a line about it.

    A stored month is fetched again only if it is damaged or stops before ``end``.
    """
    pace, today = pace or Pace(), date.today()
    first, last = max(start, FIRST_OPTION_DAY), min(end, today)
    if first > last:
        raise ConfigError(
            f"No options traded from {start} to {end}: they exist from {FIRST_OPTION_DAY} to today."
        )
    if not re.match(r"https?://[^/\s]", url):
        raise ConfigError(f"The address {url!r} must begin with http:// or https://")
    _refuse_rival(folder, "options", "options")
    calendar, absent, requests = TradingCalendar(), [], 0
    agent = {"User-Agent": f"gpricing/{__version__}"}
    with httpx.Client(timeout=pace.timeout, headers=agent, follow_redirects=True) as client:
        for period in pd.period_range(first, last, freq="M"):
            month = period.strftime("%Y%m")
            path = folder / "options" / f"{month}.zip"
            due = calendar.sessions(period.start_time, min(period.end_time.date(), last))
            stored = _stored_days(path, month)
            if due.empty or (stored and max(stored) >= f"{due[-1]:%Y%m%d}"):
                yield f"{month}: {'already here' if stored else 'no trading day yet'}"
                continue
            if requests:
                pace.sleep(pace.pause)
            requests += 1
            address = f"{url.rstrip('/')}/sj/historysj/{month}/zip/{month}.zip"
            content, days = _download(client, address, month, pace)
            if days and days >= stored:
                write_bytes(path, content)
                short = ", and the later days are not published"
                yield f"{month}: {len(days)} days{short * (max(days) < f'{due[-1]:%Y%m%d}')}"
            elif days:
                yield f"{month}: kept the stored archive, which has days that the site's lacks"
            elif period.end_time.date() + timedelta(days=7) >= today:
                yield f"{month}: not published yet"
            else:
                absent.append(month)
                yield f"{month}: not on the site"
    if absent:
        raise ServiceError(f"{url} has no archive for {', '.join(absent)}. The rest are stored.")


def fetch_index(folder: Path, pace: Pace | None = None) -> str:
    """Store the index's whole history, which volatility forecasts need, as ``underlying.csv``."""
    pace, path = pace or Pace(), folder / "underlying.csv"
    _refuse_rival(folder, "underlying", path.name)
    akshare = require("akshare", "fetch")
    for attempt in range(1, pace.attempts + 1):
        try:
            table = akshare.stock_zh_index_daily(symbol=INDEX_SYMBOL)
            with TemporaryDirectory() as scratch:
                write_csv(Path(scratch) / path.name, table)
                bars = _read_index(Path(scratch) / path.name)
            break
        except Exception as error:  # akshare passes on whatever its scraping runs into
            if attempt == pace.attempts:
                raise ServiceError(f"akshare gave no index in {attempt} tries: {error}") from error
            pace.sleep(pace.pause * 2**attempt)
    if path.exists():
        # The file may be the user's own, so its rows stay.
        bars = pd.concat([_read_index(path), bars])
        closes = bars.groupby("date")["close"]
        if (closes.max() > 1.01 * closes.min()).any():
            raise DataError(f"{path}: its closes are not the CSI 300's, so it is left as it is")
        bars = bars.drop_duplicates("date").sort_values("date")
    write_csv(path, bars)
    return f"index: {len(bars):,} days, to {bars['date'].max():%Y-%m-%d}"


def _read_index(path: Path) -> pd.DataFrame:
    return read_underlying(Input("underlying", path, Settings()), TradingCalendar().timezone)


def _refuse_rival(folder: Path, name: str, target: str) -> None:
    present = find_inputs(folder)[0].get(name) if folder.exists() else None
    if present and present.name != target:
        raise DataError(f"{present}: the folder has its {name} already. Fetch into another folder.")


def _download(client: httpx.Client, url: str, month: str, pace: Pace) -> tuple[bytes, set[str]]:
    """A sound archive and its days, or neither if the site has none."""
    for attempt in range(1, pace.attempts + 1):
        try:
            content = _get(client, url)
            return (b"", set()) if content is None else (content, _days(url, content, month))
        except httpx.InvalidURL as error:
            raise ConfigError(f"The address {url!r} is not valid: {error}") from error
        except (httpx.HTTPError, DataError, _TryAgainError) as error:
            cause = str(error).removeprefix(f"{url}: ") or type(error).__name__
            wait = max(pace.pause * 2**attempt, getattr(error, "wait", 0))
            if attempt == pace.attempts or wait > pace.longest_wait:
                break
            pace.sleep(wait)
    raise ServiceError(
        f"{url}: gave up after {attempt} tries: {cause}. "
        "Finished months are stored, and the same command carries on from them."
    )


def _get(client: httpx.Client, url: str) -> bytes | None:
    with client.stream("GET", url) as response:
        status = response.status_code
        # CFFEX redirects a missing month to /error_page/error_404.html, which it serves with 200.
        not_found = status == 200 and response.history and _NOT_FOUND_PAGE.search(response.url.path)
        if status in (404, 410) or not_found:
            return None
        if status >= 500 or status in _TEMPORARY_STATUSES:
            wait = _retry_after(response.headers.get("Retry-After", ""))
            asked = f", and a request to wait {wait:.0f} s" if wait else ""
            raise _TryAgainError(f"HTTP {status}{asked}", wait)
        if status != 200:
            raise ServiceError(f"{url}: the site refused with HTTP {status}")
        content = bytearray()
        for chunk in response.iter_bytes():
            content += chunk
            if len(content) > MAX_DOWNLOAD_BYTES:
                raise ServiceError(f"{url}: over the limit of {MAX_DOWNLOAD_BYTES:,} bytes")
        return bytes(content)


def _retry_after(header: str) -> float:
    if header.isdecimal():
        return float(header)
    try:
        return max((parsedate_to_datetime(header) - datetime.now(UTC)).total_seconds(), 0)
    except (TypeError, ValueError):
        return 0


def _days(name: str, content: bytes, month: str) -> set[str]:
    """The YYYYMMDD in an archive. Every member must read as that month's table of contracts."""
    if not content.startswith(b"PK"):
        raise DataError(f"{name}: the answer is not a zip archive, so perhaps an error page")
    days = set()
    for member, data in sources.unpack(name, content):
        day = re.search(rf"{month}[0-3]\d", member.rpartition("/")[2])
        headers = read_grids(member, data, _CONTRACT_HEADERS)[0].headers
        if not day or _CONTRACT_HEADERS.isdisjoint(map(plain, headers)):
            raise DataError(f"{member}: not a day of {month}'s quotes")
        days.add(day.group())
    if not days:
        raise DataError(f"{name}: the archive is empty")
    return days


def _stored_days(path: Path, month: str) -> set[str]:
    try:
        return _days(str(path), sources.read_bytes(path), month)
    except DataError:
        return set()
