"""The terms of each row's contract, from its code, its own columns, or both."""

import re
from dataclasses import fields

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpricing.files.dates import parse_dates
from gpricing.files.reading import FILE_STRIDE, Table
from gpricing.market.calendar import TradingCalendar
from gpricing.market.contracts import CALLS, PUTS, Contract, parse_code
from gpricing.market.headers import PRODUCT
from gpricing.market.inputs import Columns

TERMS = ("expiry", "strike", "type")
_SIDES = dict.fromkeys(CALLS, 1.0) | dict.fromkeys(PUTS, 0.0)
_FUTURES = ("xx", "ff", "f", "fut", "future", "futures", "期货")
# A long holiday can move an expiry this far from the day that the code implies.
_EXPIRY_SLACK = np.timedelta64(14, "D")


class Terms:
    """Codes are read first and apart, because they tell which calendar the rest needs."""

    def __init__(self, columns: Columns) -> None:
        self.columns, self.table = columns, columns.table
        self.header, self.code_of, self.codes, parsed = _find_codes(columns)
        records = [vars(contract or Contract("")) for contract in parsed]
        self.coded = pd.DataFrame(records, columns=[item.name for item in fields(Contract)])
        self.type_header, self.side_of, self.sides = _find_sides(columns)

    @property
    def calendars(self) -> set[str]:
        """The calendars that the codes, or India's CE and PE, point to."""
        indian = {"XBOM"} if self.sides.isin(["ce", "pe"]).any() else set()
        return set(self.coded["calendar"].dropna()) or indian

    def read(self, calendar: TradingCalendar) -> pd.DataFrame:
        """``product, is_option, is_adjusted, expiry, strike, is_call``, with NaN where unknown."""
        coded, row = self.coded, self.code_of
        by_code = {
            "expiry": calendar.next_session(coded["expiry"]).to_numpy()[row],
            "strike": coded["strike"].to_numpy(dtype=float, na_value=np.nan)[row],
            "type": coded["is_call"].to_numpy(dtype=float, na_value=np.nan)[row],
        }
        own = {
            "expiry": np.full(len(row), np.datetime64("NaT", "ns")),
            "strike": self.columns.numbers("strike"),
            "type": self.sides.map(_SIDES).to_numpy(dtype=float, na_value=np.nan)[self.side_of],
        }
        if header := self.columns.find("expiry"):
            own["expiry"] = parse_dates(self.table, header, calendar.timezone).to_numpy()
        slack = {"expiry": _EXPIRY_SLACK, "strike": 1e-6, "type": 0}
        for key in TERMS:
            clash = abs(own[key] - by_code[key]) > slack[key]
            if clash.any():
                code = self.codes.iloc[row[clash.argmax()]]
                raise self.table.cell_error(self._header(key), clash, f"contradicts {code!r}")
        terms = {key: np.where(pd.isna(own[key]), by_code[key], own[key]) for key in TERMS}
        # A vendor's own id can look like a futures code.
        has_terms = (own["strike"] > 0) & ~np.isnan(own["type"])
        is_option = coded["is_option"].to_numpy(dtype=bool)[row] | has_terms
        is_option = is_option & ~self.sides.isin(_FUTURES).to_numpy(dtype=bool)[self.side_of]
        if self.type_header:
            # Futures in an exchange's file: an expiry, but neither a strike nor a type.
            blank = (self.sides == "").to_numpy(dtype=bool)[self.side_of] & np.isnan(terms["type"])
            is_option &= ~(blank & ~(terms["strike"] > 0) & ~pd.isna(terms["expiry"]))
        return self.columns.frame(
            product=self._products(terms["strike"], terms["type"]),
            is_option=is_option,
            is_adjusted=~pd.isna(by_code["expiry"]) & np.isnan(terms["strike"]),
            expiry=terms["expiry"],
            strike=terms["strike"],
            is_call=terms["type"],
        )

    def require_complete(self, rows: pd.DataFrame) -> None:
        """Raise for the first of this table's ``rows`` that lacks a term."""
        lacking = {
            "expiry": rows["expiry"].isna(),
            "strike": ~(rows["strike"] > 0),
            "type": rows["is_call"].isna(),
        }
        wrong = {
            key: self.table.cells.index.isin(rows.index[lacks])
            for key, lacks in lacking.items()
            if lacks.any()
        }
        wrong = {key: mask for key, mask in wrong.items() if mask.any()}
        absent = [key for key in wrong if not self._header(key)]
        if absent and self.header and self.coded["calendar"].notna().any():
            cause = f"is not a contract code that tells its {', '.join(absent)}"
            if wrong[absent[0]].all():
                raise self.columns.missing(f"{absent[0]} (the codes do not tell it)", absent)
            raise self.table.cell_error(self.header, wrong[absent[0]], cause)
        if absent:
            what = ", ".join(absent)
            if self.header:
                what += f" ({self.codes.iloc[0]!r} under {self.header!r} is no known kind of code)"
            elif len(absent) == len(TERMS):
                what = "the contract code, or for expiry, strike and type,"
            raise self.columns.missing(what, absent)
        causes = {
            "expiry": "is no date, and each option needs one",
            "strike": "is not a positive strike",
            "type": "is neither call nor put. Write C or P, since vendors differ on 0 and 1.",
        }
        for key, mask in wrong.items():
            raise self.table.cell_error(self._header(key), mask, causes[key])

    def _header(self, key: str) -> str:
        return (self.type_header if key == "type" else self.columns.find(key)) or ""

    def _products(self, strike: np.ndarray, is_call: np.ndarray) -> pd.Categorical:
        if (self.coded["product"] != "").any():
            return pd.Categorical(self.coded["product"]).take(self.code_of)
        for header in filter(None, map(self.table.find, PRODUCT)):
            row, names = self.table.distinct(header)
            terms = pd.DataFrame({"name": row, "strike": strike, "type": is_call})
            # "symbol" may as well name each contract, and "underlying" may hold its price.
            is_price = names.str.fullmatch(r"[\d,]+\.\d+").any()
            if not is_price and len(terms.drop_duplicates()) > len(names):
                return pd.Categorical(names.str.upper().tolist()).take(row)
        return pd.Categorical([""]).take(np.zeros(len(strike), dtype=int))


def name_parts(table: Table) -> tuple[NDArray[np.intp], list[list[str]]]:
    """Each row's file, and for each file the last parts of its name, innermost first."""
    file_of, files = pd.factorize(table.cells.index // FILE_STRIDE)
    return file_of, [re.split(r"[/\\]", table.files[file])[:-3:-1] for file in files]


def _find_codes(
    columns: Columns,
) -> tuple[str | None, NDArray[np.intp], pd.Series, list[Contract | None]]:
    """The first column that holds codes of a known form, or else the files' names."""
    headers = columns.candidates("contract")
    for header in headers:
        row, codes = columns.table.distinct(header)
        parsed = [parse_code(code) for code in codes.tolist()]
        if any(parsed):
            return header, row, codes, parsed
    row, parts = name_parts(columns.table)
    stems = [
        next((stem for part in names if parse_code(stem := part.partition(".")[0])), "")
        for names in parts
    ]
    parsed = [code if (code := parse_code(stem)) and code.is_option else None for stem in stems]
    if any(parsed) or not headers:
        return None, row, pd.Series(stems), parsed
    row, codes = columns.table.distinct(headers[0])
    return headers[0], row, codes, [None] * len(codes)


def _find_sides(columns: Columns) -> tuple[str | None, NDArray[np.intp], pd.Series]:
    """The first column that says call or put in words. "type" alone may mean anything."""
    found = [(h, *columns.table.distinct(h)) for h in columns.candidates("type")]
    found = [(header, row, values.str.lower()) for header, row, values in found]
    worded = [column for column in found if column[2].isin(_SIDES).any()]
    nothing = (None, np.zeros(len(columns.table.cells), dtype=np.intp), pd.Series([""]))
    return [*worded, *found, nothing][0]
