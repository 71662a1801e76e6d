"""Contracts as people type them, in a DataFrame or a table, as expiry, strike and type."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from gpricing.errors import DataError
from gpricing.files.frames import frame_table
from gpricing.files.layout import plain
from gpricing.files.lenient import leniently, quoted
from gpricing.files.reading import Table
from gpricing.market.calendar import TradingCalendar
from gpricing.market.contracts import family, parse_future
from gpricing.market.expiries import off_us_saturdays
from gpricing.market.inputs import Columns
from gpricing.market.tables import empty_table
from gpricing.market.terms import FUTURES, SIDES, TERMS, Terms
from gpricing.market.vendors import recognise

_SYNONYMS = dict.fromkeys(FUTURES, "future")
_SYNONYMS |= dict.fromkeys(("spot", "stock", "index", "标的", "现货"), "underlying")
_NEEDS = {"future": ("expiry",), "underlying": ()}
_CAUSES = {
    "expiry": "is not a date, as in 2023-06-30",
    "strike": "is not a positive number",
    "type": "is neither call nor put",
}
# A typed table has no market.yaml to settle the order of day and month.
_PLAINER = {
    "is not a number$": _CAUSES["strike"],
    "(?s)is ambiguous: no date.*": "is not a date that tells day from month, as 2023-06-30 does",
}


def typed_terms(
    rows: pd.DataFrame | Table,
    calendar: TradingCalendar,
    product: str = "",
    other_types: Collection[str] = (),
    strict: bool = True,
) -> pd.DataFrame:
    """``expiry, strike, type, product, problem`` for each row, on the same index.

    Headers, codes, dates and words are read as in a data folder's files.

    Args:
        product: If given, a code of another product is a problem.
        other_types: Types allowed beside ``call`` and ``put``. A ``future`` needs no strike, and
            may be a code like IF2306. The ``underlying`` needs neither a strike nor an expiry.
        strict: Raise for the first row that has a problem. Otherwise ``problem`` says what is wrong
            with the row, or is empty, and the terms of such a row are blank.

    >>> typed = pd.DataFrame({"contract": ["IO2312-P-3400", "IO2312-X"]})
    >>> typed_terms(typed, TradingCalendar(), strict=False)[["strike", "type"]].to_numpy().tolist()
    [[3400.0, 'put'], [nan, '']]
    """
    table = rows if isinstance(rows, Table) else frame_table(rows, "quotes")
    index = rows.cells.index if isinstance(rows, Table) else rows.index
    terms, problems = leniently(table, lambda rest: _read(rest, calendar, product, other_types))
    problems = problems.replace(_PLAINER, regex=True)
    if terms is None:
        terms = empty_table([*TERMS, "contract", "reason"])
        terms = terms.rename(columns={"contract": "product", "reason": "problem"})
    problems[terms.index] = terms["problem"].to_numpy()
    if strict and (is_wrong := problems != "").any():
        first, count = is_wrong.idxmax(), is_wrong.sum()
        others = f" ({count:,} rows have a problem)" if count > 1 else ""
        raise table.error(first, problems[first] + others)
    terms = terms[problems[terms.index] == ""].reindex(table.cells.index)
    terms = terms.fillna({"type": "", "product": ""}).assign(problem=problems.astype("str"))
    return terms[[*TERMS, "product", "problem"]].set_axis(index)


def typed_dates(column: pd.Series, calendar: TradingCalendar) -> np.ndarray:
    """A column of days in any spelling that files may have, with NaT where one is unreadable."""
    table = frame_table(column.reset_index(drop=True).to_frame("date"), "quotes")

    def read(rest: Table) -> pd.DataFrame:
        columns = Columns(rest, "options", {})
        return columns.frame(date=columns.times("date", calendar.timezone).normalize())

    days = leniently(table, read)[0]
    days = empty_table(["date"]) if days is None else days
    return days.reindex(table.cells.index)["date"].to_numpy(dtype="datetime64[ns]")


def _read(
    table: Table,
    calendar: TradingCalendar,
    product: str,
    other_types: Collection[str],
) -> pd.DataFrame:
    part = Terms(Columns(table, "options", {}, recognise(table.cells.columns)))
    if not part.header and not part.type_header:
        absent = [key for key in TERMS if not part.header_of(key)]
        raise DataError(
            f"{table.name} needs a column of contract codes, or one each of expiry, strike and "
            f"type: see {', '.join(absent)}"
        )
    rows = part.read(calendar)
    rows["product"] = part.coded["product"].to_numpy(dtype=object)[part.code_of]
    rows["type"] = rows["is_call"].map({1.0: "call", 0.0: "put"}).astype(object)
    _add_other_types(part, rows, calendar, other_types)

    problems = pd.Series("", rows.index, dtype=object)

    def report(wrong: np.ndarray, header: str, cause: str) -> None:
        labels = rows.index[wrong & (problems == "").to_numpy()]
        problems[labels] = quoted(table, header, labels, cause) if header else cause

    has_code = (part.codes != "").to_numpy(dtype=bool)[part.code_of] & bool(part.header)
    lacking = {"type": rows["type"].isna(), "expiry": rows["expiry"].isna()}
    lacking["strike"] = ~(rows["strike"] > 0)
    for key, lacks in lacking.items():
        exempt = [kind for kind, needs in _NEEDS.items() if key not in needs]
        wrong = (lacks & ~rows["type"].isin(exempt)).to_numpy()
        header = part.header_of(key)
        is_blank = part.columns.matches(header, "") if header else np.ones(len(rows), dtype=bool)
        report(wrong & is_blank & has_code, part.header or "", f"does not tell its {key}")
        cause = _CAUSES[key] if header else f"no {key} is given"
        if key == "type" and header and other_types:
            cause = f"is none of call, put, {', '.join(other_types)}"
        report(wrong, header, cause)
        report(part.clashes[key], header, "contradicts the contract's code")
    if product:
        names = pd.Categorical(rows["product"])
        is_other = np.array(
            [family(name) not in ("", family(product)) for name in names.categories]
        )
        report(is_other[names.codes], part.header or "", f"is not on {product}")
    rows["expiry"] = off_us_saturdays(rows["expiry"].to_numpy(), calendar)
    rows = rows[[*TERMS, "product"]].astype({"type": "str", "product": "str"})
    return rows.assign(problem=problems)


def _add_other_types(
    part: Terms, rows: pd.DataFrame, calendar: TradingCalendar, other_types: Collection[str]
) -> None:
    allowed = {plain(kind): kind for kind in other_types}
    allowed |= {word: kind for word, kind in _SYNONYMS.items() if kind in other_types}
    # "side" holds buy and sell in a book, so every column that may hold the type is asked.
    for header in part.columns.candidates("type") if allowed else ():
        row, words = part.table.distinct(header)
        kinds = np.array([allowed.get(plain(word)) for word in words], dtype=object)[row]
        rows["type"] = rows["type"].where(pd.isna(kinds), kinds)
    futures = [parse_future(code) for code in part.codes] if "future" in other_types else []
    if any(futures):
        ends = calendar.next_session([future and future.expiry for future in futures])
        expiry = pd.Series(ends[part.code_of], rows.index)
        is_future = expiry.notna() & (rows["type"].isna() | (rows["type"] == "future"))
        products = np.array([future.product if future else "" for future in futures], dtype=object)
        rows.loc[is_future, "type"] = "future"
        rows["expiry"] = rows["expiry"].fillna(expiry[is_future])
        rows["product"] = rows["product"].where(~is_future, products[part.code_of])
    # A blank or a word such as "buy" leaves the code's type. Any other word must be understood.
    if part.type_header and plain(part.type_header) != "side":
        row, words = part.side_of, part.sides
        is_strange = [bool(re.search(r"[^\W\d]", w)) and plain(w) not in allowed for w in words]
        is_strange = np.array(is_strange, dtype=bool) & ~words.isin(SIDES).to_numpy(dtype=bool)
        if other_types:
            rows.loc[is_strange[row], "type"] = None
