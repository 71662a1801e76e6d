"""Interest rates as their publishers lay them out: the tenor of each column, and the unit."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from gpricing.errors import DataError
from gpricing.files.dates import readings
from gpricing.files.layout import plain
from gpricing.files.numbers import parse_numbers
from gpricing.market.inputs import Columns
from gpricing.market.settings import advice

# Above this, a figure with no % sign is more likely a percentage than a decimal.
MAX_DECIMAL = 0.25
# Few markets pay more than this, and many have paid that many percent.
_HIGH_DECIMAL = 0.09
_LONGEST_YEARS = 50
_UNITS = r"d(?:ays?)?|w(?:ks?|eeks?)?|m(?:os?|ths?|ons?|onths?)?|y(?:rs?|ears?)?|天|周|个?月|年"
_TENOR = re.compile(
    rf"(?<![\d.])(\d+(?:\.\d+)?)[-\s_]*({_UNITS})(?![a-z])|(?<![a-z])(?:o/?n|overnight)(?![a-z])|隔夜",
    re.I,
)
# A header that is a tenor and nothing more. The unit may be spelled in any language: 3mois.
_BARE = re.compile(r"(\d+)\s*([dwmy])[a-z]*", re.I)
_TENOR_DAYS = {"d": 1, "天": 1, "w": 7, "周": 7, "m": 30, "月": 30, "y": 365, "年": 365}
# FRED's series, each with the tenor that its name stands for.
_FRED = {
    r"D?GS(\d+)MO?|DTB([36])|TB([36])MS|[A-Z]{3}(\d+)M(?:TD|D)156N": "{}m",
    r"IR(3)TIB01[A-Z]{3}156N|RIFLGFCM(\d\d)NB": "{}m",
    r"D?GS(\d+)|D?TB(1)YR|RIFLGFCY(\d\d)NB": "{}y",
    r"D?TB(4)WK": "{}w",
    r"SOFR(\d+)DAYAVG": "{}d",
    r"SOFR|DFF|EFFR|OBFR|FEDFUNDS|IUDSOIA|ECBESTR\w*": "1d",
}
_TREASURY = r"[\d.]+ (?:Mo|Month|Yr)|\d+ WEEKS .*"
_NOT_A_RATE = r"涨跌|change|chg|\bbps?\b|spread"


def read_curves(
    columns: Columns, timezone: str, unit: str | None, notes: list[str]
) -> pd.DataFrame:
    """``date, tenor_days, rate``, from a column of tenors, one column a tenor, or one rate."""
    curve = _curve(columns, notes)
    dates = _dates(columns, list(curve), timezone, notes)
    parts = []
    for header, days in curve.items():
        # The Federal Reserve writes ND on a holiday.
        cells = columns.table.cells.replace({header: {"ND": ""}})
        values = parse_numbers(replace(columns.table, cells=cells), header)
        is_signed = columns.matches(header, ".*%")
        says_percent = bool(re.search("[%％]|percent", header, re.I))
        values = np.where(says_percent & ~is_signed, np.round(values / 100, 12), values)
        is_bare = ~is_signed & (not says_percent) & ~np.isnan(values)
        parts.append(
            columns.frame(date=dates, tenor_days=days, rate=values, is_bare=is_bare, header=header)
        )
    rows = pd.concat(parts)
    bare = rows[rows["is_bare"]]
    if unit is None and len(bare) and _is_percent(columns, bare):
        unit = "percent"
        notes.append(
            f"{columns.table.name}: the rates are read as percent. "
            "`rate_unit: decimal` in market.yaml reads them as they stand."
        )
    largest = bare["rate"].max()
    if unit is None and (largest > _HIGH_DECIMAL or (_is_treasury(curve) and _is_round(bare))):
        notes.append(
            f"Warning: {columns.table.name}: the rates are read as decimals, so {largest:g} is "
            f"{largest:.1%}. `rate_unit` in market.yaml, `percent` or `decimal`, settles it."
        )
    if unit == "percent":
        rows["rate"] = np.where(rows["is_bare"], np.round(rows["rate"] / 100, 12), rows["rate"])
    return rows[["date", "tenor_days", "rate"]]


def tenor_days(text: str) -> int | None:
    """
    >>> [tenor_days(text) for text in ("O/N", "2W", "1.5 Month", "12M", "SHIBOR:1年", "DGS3MO")]
    [1, 14, 45, 365, 365, 90]
    """
    total = 0.0
    if bare := _BARE.fullmatch(text.split("(")[0].strip()):
        text = bare[1] + bare[2]
    text = re.sub(r"(?<=^BC_\d)_(?=\d)", ".", text)  # the Treasury's XML has BC_1_5MONTH
    for match in _TENOR.finditer(_fred_tenor(text) or text):
        count = float(match[1] or 1)
        days = _TENOR_DAYS[match[2].lstrip("个")[0].lower()] if match[2] else 1
        total += count // 12 * 365 + count % 12 * 30 if days == 30 else count * days
        if not re.match(r"\d", match.string[match.end() :]):  # 1Y6M goes on
            break
    return round(total) or None


def is_later_tenor(header: str) -> bool:
    """Whether a header gives a tenor in a form that the first release passed over."""
    text = header.split("(")[0].strip()
    is_first = _BARE.fullmatch(text) or re.fullmatch(
        r"(?i)\d+\s*(天|周|个?月|年)|o/?n|overnight|隔夜", text
    )
    return not is_first and tenor_days(header) is not None


def _dates(columns: Columns, rates: list[str], timezone: str, notes: list[str]) -> pd.DatetimeIndex:
    """The Treasury writes the month first, which a download early in a month does not show."""
    try:
        return columns.times("date", timezone).normalize()
    except DataError:
        if columns.table.date_order or not _is_treasury(rates):
            raise
        found = readings(columns.table, columns.require("date"), timezone)
        spans = {order: days.max() - days.min() for order, days in found.items()}
        if "mdy" not in found or found["mdy"].hasnans or spans["mdy"] > min(spans.values()):
            raise
    notes.append(f"{columns.table.name}: dates are read month first, as the Treasury writes them.")
    return found["mdy"]


def _is_bare_tenor(header: str) -> bool:
    text = header.split("(")[0].strip()
    return bool(_BARE.fullmatch(text) or (text and not _TENOR.sub("", text).strip(" %")))


def _is_treasury(headers: Iterable[str]) -> bool:
    return all(re.fullmatch(_TREASURY, header, re.I) for header in headers)


def _fred_tenor(header: str) -> str | None:
    for pattern, tenor in _FRED.items():
        if match := re.fullmatch(pattern, plain(header).upper()):
            return tenor.format(*filter(None, match.groups()))
    return None


def _curve(columns: Columns, notes: list[str]) -> dict[str, np.ndarray | int]:
    """The tenor of each column that holds rates."""
    date, table = columns.find("date"), columns.table
    others = [h for h in table.cells if h != date and not re.search(_NOT_A_RATE, h, re.I)]
    # The Treasury gives each bill twice, and a bank discount is not a yield.
    by_tenor: dict[int, str] = {}
    # Beside plain tenors, a column such as SOFR or "3M CD" is another instrument.
    bare = [header for header in others if _is_bare_tenor(header)]
    for header in sorted(bare or others, key=lambda h: ("discount" in h.lower(), len(h))):
        if days := tenor_days(header):
            by_tenor.setdefault(days, header)
    # FRED's API and older downloads say "value", and a quoted yield such as ^IRX has a close.
    rate = columns.find("rate") or (None if by_tenor else columns.lookup("value", "close"))
    if absent := [key for key, found in (("date", date), ("rate", rate or by_tenor)) if not found]:
        raise columns.missing(", ".join(absent), absent)
    curve: dict[str, np.ndarray | int] = {header: days for days, header in by_tenor.items()}
    if rate:
        has_tenors = columns.find("tenor_days")
        curve = {rate: _tenors(columns) if has_tenors else curve.get(rate, _TENOR_DAYS["y"])}
        others = [] if has_tenors else list(by_tenor.values())
    unread = [
        header
        for header in others
        if header not in curve
        and plain(header) not in ("column1", "unnamed0", "id")
        and columns.matches(header, r"-?[\d.,]+%?").any()
    ]
    if unread:
        notes.append(
            f"Warning: {table.name}: not used as rates: {', '.join(map(repr, unread))}. "
            "A tenor's column needs a header like 45D, 3M or 1Y, one for each tenor."
        )
    return curve


def _tenors(columns: Columns) -> np.ndarray:
    header = columns.require("tenor_days")
    row, texts = columns.table.distinct(header)
    days = np.array([tenor_days(text) for text in texts], dtype=float)
    if not np.isnan(days).all():
        if (unknown := np.isnan(days) & (texts != "").to_numpy(dtype=bool)).any():
            raise columns.table.cell_error(header, unknown[row], "is not a tenor like 45D or 3M")
        return days[row]
    days = parse_numbers(columns.table, header, whole=True)
    if not (days > _LONGEST_YEARS).any() and not re.search("day|天", header, re.I):
        cause = "may be days, months or years. Write it like 3M, or in a column named tenor_days."
        raise columns.table.cell_error(header, ~np.isnan(days), cause)
    return days


def _is_percent(columns: Columns, rows: pd.DataFrame) -> bool:
    """Whether figures with no sign are plainly percentages. If that is unclear, ask."""
    size, headers = rows["rate"].abs().to_numpy(), rows["header"].unique()
    is_fred = all(map(_fred_tenor, headers))
    if size.max() <= MAX_DECIMAL:
        # FRED's series paid under 0.25% for years. A user's decimals have more digits.
        return is_fred and (_is_round(rows) or size.max() > _HIGH_DECIMAL)
    tenor = plain(columns.find("tenor_days") or "")
    # `days` is OptionMetrics' header.
    if is_fred or _is_treasury(headers) or tenor == "days":
        return True
    # `tenor_days` is this project's own layout, which is documented as decimals.
    if size.max() > 1 and tenor != "tenordays" and not _changes_unit(rows):
        return True
    first = (size > MAX_DECIMAL).argmax()
    raise columns.table.cell_error(
        rows["header"].iloc[first],
        columns.table.cells.index == rows.index[first],
        "looks like a percentage. If all the file's rates are in percent (or `decimal`, if 0.025 "
        f"means 2.5%), {advice('rate_unit: percent')}",
    )


def _is_round(rows: pd.DataFrame) -> bool:
    """Whether there are figures, with the two decimals that publishers give to percentages."""
    return len(rows) > 0 and np.allclose(rows["rate"], rows["rate"].round(2), atol=1e-9)


def _changes_unit(rows: pd.DataFrame) -> bool:
    """Whether some tenor leaps twentyfold between neighbouring dates."""
    rows = rows.sort_values("date").reset_index(drop=True)
    size = rows["rate"].abs()
    before = size.groupby(rows["tenor_days"]).shift()
    high, low = np.maximum(size, before), np.minimum(size, before)
    return bool(((high > 1) & (high > 20 * low)).any())
