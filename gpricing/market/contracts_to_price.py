"""The contracts to price: a day's chain, a file's, or a caller's table, checked and typed."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpricing.errors import DataError
from gpricing.files.layout import plain
from gpricing.market.expiries import off_us_saturdays
from gpricing.market.headers import HEADERS
from gpricing.market.options import read_contracts
from gpricing.market.tables import CONTRACT_COLUMNS as COLUMNS
from gpricing.market.tables import Market
from gpricing.market.typed_terms import typed_dates, typed_terms

_IS_CALL = {"call": 1.0, "c": 1.0, "put": 0.0, "p": 0.0}


def listed_chain(folder: Path, market: Market, date: datetime) -> tuple[pd.DataFrame, list[str]]:
    """The day's clean quotes, or its whole list if it has no prices yet; and notes."""
    quoted, unpriced = (rows[rows["date"] == date] for rows in (market.quotes, market.unpriced))
    dropped = market.dropped[market.dropped["date"] == date].set_index("reason")["rows"]
    reasons = ", ".join(f"{rows:,} {reason}" for reason, rows in dropped.items())
    if len(quoted):
        return quoted, [f"Left out of the day's chain: {reasons}."] if reasons else []
    if len(unpriced):
        return unpriced, []
    cause = f" after cleaning ({reasons})" if reasons else ""
    raise DataError(
        f"{folder}: no options on {date:%Y-%m-%d}{cause}. List the contracts with --quotes FILE."
    )


def contracts_in_file(path: Path, market: Market, date: datetime) -> tuple[pd.DataFrame, list[str]]:
    """A file's contracts on ``date``, and notes on what in it is not used."""
    contracts = read_contracts(path, market.calendar, market.product)
    if (expired := (contracts["expiry"] < date).to_numpy()).any():
        first = contracts.iloc[expired.argmax()]
        raise DataError(
            f"{path}: contract {expired.argmax() + 1}, the {first['strike']:g} "
            f"{first['type']}, expired on {first['expiry']:%Y-%m-%d}, before {date:%Y-%m-%d}"
        )
    notes = contracts.attrs.pop("notes")
    return contracts.assign(date=date), notes


def wanted_quotes(quotes: pd.DataFrame, market: Market) -> pd.DataFrame:
    """``COLUMNS`` and ``spot``, which is the underlying's close unless ``quotes`` has its own."""
    if not isinstance(quotes, pd.DataFrame):
        raise DataError(f"quotes must be a pandas DataFrame, not {type(quotes).__name__}")
    quotes = _with_date_named(quotes)
    if list(quotes.columns).count("date") != 1:
        raise DataError(f"quotes needs one column each of {', '.join(COLUMNS)}: see date")
    date = _iso_dates(quotes["date"])
    if np.isnat(date).any():
        date = np.where(np.isnat(date), typed_dates(quotes["date"], market.calendar), date)
    _refuse(quotes["date"], np.isnat(date), "is not a date, as in 2023-06-30")
    terms = _plain_terms(quotes, market)
    if terms is None:
        typed = typed_terms(quotes.drop(columns="date"), market.calendar, market.product)
        terms = {key: typed[key].array for key in COLUMNS[1:]}
    expiry = np.asarray(terms["expiry"])
    close = market.underlying["close"]
    known = f"{close.index[0]:%Y-%m-%d} to {close.index[-1]:%Y-%m-%d}"
    spot = close.reindex(date).to_numpy()
    _refuse(quotes["date"], np.isnan(spot), f"has no close in the underlying ({known})")
    _refuse(
        pd.Series(expiry, quotes.index, name="expiry"), expiry < date, "is before the pricing date"
    )
    spot = _positive(quotes["spot"]) if "spot" in quotes else spot
    return pd.DataFrame({"date": date, **terms, "spot": spot})


def _with_date_named(quotes: pd.DataFrame) -> pd.DataFrame:
    """``quotes`` with its column of days called ``date``, under whichever header a file may use."""
    if "date" in quotes:
        return quotes
    headers = {plain(str(header)): header for header in quotes.columns}
    found = [headers[name] for name in map(plain, HEADERS["options"]["date"]) if name in headers]
    return quotes.rename(columns=dict.fromkeys(found[:1], "date"))


def _plain_terms(quotes: pd.DataFrame, market: Market) -> dict[str, Any] | None:
    """The usual case, at a fraction of the cost: our own headers, over values that need no care."""
    if any(list(quotes.columns).count(name) != 1 for name in COLUMNS):
        return None
    expiry = _iso_dates(quotes["expiry"])
    strike = pd.to_numeric(quotes["strike"], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    side = _parsed(quotes["type"], lambda v: v.astype(str).str.strip().str.lower().map(_IS_CALL))
    if (np.isnat(expiry) | ~(np.isfinite(strike) & (strike > 0)) | pd.isna(side)).any():
        return None
    sides = pd.Index(["put", "call"]).take(side.astype(int))
    return {"expiry": off_us_saturdays(expiry, market.calendar), "strike": strike, "type": sides}


def _iso_dates(column: pd.Series) -> NDArray[np.datetime64]:
    """NaT unless the year comes first."""

    def parse(values: pd.Index) -> pd.Index:
        texts = values.astype(str).str.extract(r"^\s*(\d{4}-\d\d?-\d\d?|\d{8})(?!\d)", expand=False)
        days = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        return days.where((days.year >= 1900) & (days.year <= 2200))

    return _parsed(column, parse).astype("datetime64[ns]")


def _positive(column: pd.Series) -> NDArray[np.float64]:
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    _refuse(column, ~(np.isfinite(numbers) & (numbers > 0)), "is not a positive number")
    return numbers


def _parsed(column: pd.Series, parse: Callable[[pd.Index], pd.Index]) -> np.ndarray:
    """Parse each distinct value once."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return parse(pd.Index(values)).to_numpy()[codes]


def _refuse(column: pd.Series, wrong: NDArray[np.bool_], cause: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        value = str(column.iloc[row]).removesuffix(" 00:00:00")
        others = f" ({wrong.sum():,} rows are like it)" if wrong.sum() > 1 else ""
        raise DataError(f"quotes, row {column.index[row]}: {column.name} {value} {cause}{others}")
