"""The terms of each row's contract, from its code, its own columns, or both."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import chain

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpricing.errors import DataError
from gpricing.files.dates import readings
from gpricing.files.reading import FILE_STRIDE, Table
from gpricing.market import headers as spellings
from gpricing.market.calendar import TradingCalendar
from gpricing.market.contracts import CALLS, PUTS, Contract, family, parse_code
from gpricing.market.expiries import Days, coded_expiries, stated_expiries
from gpricing.market.inputs import Columns

TERMS = ("expiry", "strike", "type")
SIDES = dict.fromkeys(CALLS, 1.0) | dict.fromkeys(PUTS, 0.0)
FUTURES = ("xx", "ff", "f", "fut", "future", "futures", "期货")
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
        self.clashes: dict[str, NDArray[np.bool_]] = {}
        self.notes: list[str] = []

    @property
    def rests_on_vendor(self) -> bool:
        """Whether only the layout points to a calendar."""
        return bool(self.columns.vendor.calendar and self.coded["calendar"].isna().all())

    @property
    def calendars(self) -> set[str]:
        return set(self.votes())

    def votes(self, products: Sequence[str] = ()) -> Counter[str]:
        """How many rows point to each calendar: by their codes, India's CE and PE, or a vendor."""
        coded = self.coded.assign(rows=np.bincount(self.code_of, minlength=len(self.coded)))
        if products:
            coded = coded[coded["product"].map(family).isin(map(family, products))]
        votes = Counter(coded.groupby("calendar")["rows"].sum().to_dict())
        other = "XBOM" if self.sides.isin(["ce", "pe"]).any() else self.columns.vendor.calendar
        return votes or Counter({other: len(self.code_of)} if other else {})

    def read(self, calendar: TradingCalendar) -> pd.DataFrame:
        """``product, is_option, is_adjusted, expiry, strike, is_call, adjustments, is_american``.

        Unknown terms are NaN. ``is_adjusted`` marks an adjusted contract whose strike is unknown.
        ``is_label`` marks a product that comes from a column which may well mean something else.
        """
        coded, row = self.coded, self.code_of
        by_code = {
            "expiry": coded_expiries(coded, calendar)[row],
            "strike": coded["strike"].to_numpy(dtype=float, na_value=np.nan)[row],
            "type": coded["is_call"].to_numpy(dtype=float, na_value=np.nan)[row],
        }
        own = {
            "expiry": self._stated_expiries(calendar, by_code["expiry"]),
            "strike": self.columns.numbers("strike"),
            "type": self.sides.map(SIDES).to_numpy(dtype=float, na_value=np.nan)[self.side_of],
        }
        in_thousandths = abs(own["strike"] - 1000 * by_code["strike"]) < 1e-3
        if in_thousandths.sum() > np.isfinite(own["strike"] + by_code["strike"]).sum() / 2:
            # A short code, such as C95500, is in thousandths as well.
            by_code["strike"][own["strike"] == by_code["strike"]] = np.nan
            own["strike"] = own["strike"] / 1000
            self.notes.append(f"{self.table.name}: strikes are in thousandths, as the codes show.")
        slack = {"expiry": _EXPIRY_SLACK, "strike": 1e-6, "type": 0}
        self.clashes = {key: abs(own[key] - by_code[key]) > slack[key] for key in TERMS}
        terms = {key: np.where(pd.isna(own[key]), by_code[key], own[key]) for key in TERMS}
        # A vendor's own id can look like a futures code.
        has_terms = (own["strike"] > 0) & ~np.isnan(own["type"])
        is_option = coded["is_option"].to_numpy(dtype=bool)[row] | has_terms
        is_option = is_option & ~self.sides.isin(FUTURES).to_numpy(dtype=bool)[self.side_of]
        if self.type_header:
            # Futures in an exchange's file: an expiry, but neither a strike nor a type.
            blank = (self.sides == "").to_numpy(dtype=bool)[self.side_of] & np.isnan(terms["type"])
            is_option &= ~(blank & ~(terms["strike"] > 0) & ~pd.isna(terms["expiry"]))
        style = self.columns.lookup(*spellings.STYLE)
        product, is_label = self._products(terms["strike"], terms["type"])
        return self.columns.frame(
            product=product,
            is_label=is_label,
            is_option=is_option,
            is_adjusted=~pd.isna(by_code["expiry"]) & np.isnan(terms["strike"]),
            expiry=terms["expiry"],
            strike=terms["strike"],
            is_call=terms["type"],
            adjustments=self._adjustments(),
            is_american=self.columns.matches(style, "a|am|amer.*|美式.*")
            | self.sides.isin(["ca", "pa"]).to_numpy(dtype=bool)[self.side_of],
        )

    def require_agreement(self, labels: pd.Index) -> None:
        """Raise for the first of these rows whose columns contradict its code."""
        for key, clash in self.clashes.items():
            if clash.any() and (clash := clash & self.table.cells.index.isin(labels)).any():
                code = self.codes.iloc[self.code_of[clash.argmax()]]
                if header := self.header_of(key):
                    raise self.table.cell_error(header, clash, f"contradicts {code!r}")
                row = self.table.cells.index[clash.argmax()]
                raise self.table.error(row, f"the {key} of this row contradicts {code!r}")

    def absent(self) -> list[str]:
        """The terms that neither a column nor any code gives."""
        told = {"expiry": "expiry", "strike": "strike", "type": "is_call"}
        by_code = self.coded["adjustments"].any()
        return [
            key
            for key in TERMS
            if not (self.header_of(key) or by_code or self.coded[told[key]].notna().any())
        ]

    def require_complete(self, rows: pd.DataFrame) -> None:
        """Raise for the first of this table's ``rows`` that lacks a term, or has two."""
        self.require_agreement(rows.index)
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
        absent = [key for key in wrong if not self.header_of(key)]
        if absent and self.header and self.coded["calendar"].notna().any():
            cause = f"is not a contract code that tells its {', '.join(absent)}"
            if wrong[absent[0]].all():
                raise self.columns.missing(f"{absent[0]} (the codes do not tell it)", absent)
            raise self.table.cell_error(self.header, wrong[absent[0]], cause)
        if absent:
            raise self.columns.missing(self.describe(absent), absent)
        causes = {
            "expiry": "is no date, and each option needs one",
            "strike": "is not a positive strike",
            "type": "is neither call nor put. Write C or P, since vendors differ on 0 and 1.",
        }
        for key, mask in wrong.items():
            raise self.table.cell_error(self.header_of(key), mask, causes[key])

    def describe(self, absent: Sequence[str]) -> str:
        """The absent terms, for a message that begins "no column for"."""
        what = ", ".join(absent)
        if self.coded["calendar"].notna().any():
            return f"{what} (the codes do not tell it)"
        if self.header:
            return f"{what} ({self.codes.iloc[0]!r} under {self.header!r} is no known kind of code)"
        return what + (" (or the contract code)" if len(absent) == len(TERMS) else "")

    def header_of(self, key: str) -> str:
        month = self.columns.own("month") if key == "expiry" else None
        own = self.type_header if key == "type" else self.columns.find(key)
        return own or month or ""

    def _stated_expiries(self, calendar: TradingCalendar, by_code: Days) -> Days:
        """Where no date tells day from month, the codes may, and then for the whole table."""
        try:
            return stated_expiries(self.columns, calendar)
        except DataError:
            header, is_coded = self.columns.find("expiry"), ~np.isnat(by_code)
            if self.table.date_order or not header or not is_coded.any():
                raise
            fitting = [
                order
                for order, days in readings(self.table, header, calendar.timezone).items()
                if (abs(days.to_numpy() - by_code)[is_coded] <= _EXPIRY_SLACK).all()
            ]
            if len(fitting) != 1:
                raise
        self.table = self.columns.table = replace(self.table, date_order=fitting[0])
        return stated_expiries(self.columns, calendar)

    def _adjustments(self) -> NDArray[np.int8]:
        """From the code, or else from a flag, a name like 2.651A, or an odd contract unit."""
        columns = self.columns
        told = columns.matches(columns.lookup("is_adjust"), r"1(\.0)?|true")
        told |= columns.matches(columns.lookup(*spellings.NAME), r".*[购沽].*\d[A-L]")
        if unit := columns.lookup(*spellings.UNIT):
            told |= columns.matches(unit, r"1\d{4}(\.0*)?") & ~columns.matches(unit, r"10000.*")
        return np.maximum(self.coded["adjustments"].to_numpy(dtype=np.int8)[self.code_of], told)

    def _products(
        self, strike: np.ndarray, is_call: np.ndarray
    ) -> tuple[pd.Categorical, np.ndarray | bool]:
        """From each row's code, and from a column for the rows whose code does not tell."""
        by_code = pd.Categorical(self.coded["product"]).take(self.code_of)
        untold = (by_code == "") & ~np.isnan(is_call)
        if not untold.any() and (by_code != "").any():
            return by_code, False
        by_column, is_label = self._named_products(strike, is_call)
        if not (by_code != "").any():
            return by_column, is_label
        # Where both are given, the column's name may be another word for the code's.
        pairs = pd.DataFrame({"column": by_column, "code": by_code})[by_code != ""]
        known = pairs.drop_duplicates("column").astype(str).set_index("column")["code"].to_dict()
        names = pd.Series(by_column).astype(str).replace(known | {"": ""})
        is_own = untold & ~names.isin(known.values()).to_numpy()
        return pd.Categorical(np.where(untold, names, by_code)), is_own & is_label

    def _named_products(
        self, strike: np.ndarray, is_call: np.ndarray
    ) -> tuple[pd.Categorical, bool]:
        own = self.columns.vendor.columns.get("product", "").split()
        labels = [*filter(None, map(self.columns.lookup, spellings.LABEL))]
        for header in filter(None, chain(map(self.table.find, (*own, *spellings.PRODUCT)), labels)):
            row, names = self.table.distinct(header)
            terms = pd.DataFrame({"name": row, "strike": strike, "type": is_call})
            # "symbol" may as well name each contract, and "underlying" may hold its price.
            is_price = names.str.fullmatch(r"[\d,]+\.\d+").any()
            if not is_price and (names != "").any() and len(terms.drop_duplicates()) > len(names):
                return pd.Categorical(names.str.upper().tolist()).take(row), header in labels
        if title := self.columns.lookup(*spellings.NAME):
            row, names = self.table.distinct(title)
            funds = names.str.upper().str.extract(r"^(.*?ETF[^\d购沽期]*)", expand=False)
            return pd.Categorical(funds.fillna("").tolist()).take(row), True
        return pd.Categorical([""]).take(np.zeros(len(strike), dtype=int)), False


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
    worded = [column for column in found if column[2].isin(SIDES).any()]
    nothing = (None, np.zeros(len(columns.table.cells), dtype=np.intp), pd.Series([""]))
    return [*worded, *found, nothing][0]
