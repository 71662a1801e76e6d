"""The contracts to price: a day's chain, a file's, or a caller's table, checked and typed."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpricing.errors import DataError
from gpricing.market.options import read_contracts
from gpricing.market.tables import CONTRACT_COLUMNS as COLUMNS
from gpricing.market.tables import Market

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
    if wrong := [name for name in COLUMNS if list(quotes.columns).count(name) != 1]:
        raise DataError(f"quotes needs one column each of {', '.join(COLUMNS)}: see {wrong[0]}")
    date, expiry = (_dates(quotes[name]) for name in COLUMNS[:2])
    strike = _positive(quotes["strike"])
    side = _parsed(quotes["type"], lambda v: v.astype(str).str.strip().str.lower().map(_IS_CALL))
    _refuse(quotes["type"], pd.isna(side), "is neither call nor put")
    close = market.underlying["close"]
    known = f"{close.index[0]:%Y-%m-%d} to {close.index[-1]:%Y-%m-%d}"
    spot = close.reindex(date).to_numpy()
    _refuse(quotes["date"], np.isnan(spot), f"has no close in the underlying ({known})")
    _refuse(quotes["expiry"], expiry < date, "is before the pricing date")
    return pd.DataFrame(
        {
            "date": date,
            "expiry": expiry,
            "strike": strike,
            "type": pd.Index(["put", "call"]).take(side.astype(int)),
            "spot": _positive(quotes["spot"]) if "spot" in quotes else spot,
        }
    )


def _dates(column: pd.Series) -> NDArray[np.datetime64]:
    def parse(values: pd.Index) -> pd.Index:
        # Only the year-first form is read: 03/04/2023 is two different days.
        days = values.astype(str).str.extract(r"^\s*(\d{4}-\d\d?-\d\d?|\d{8})(?!\d)", expand=False)
        return pd.to_datetime(days, format="ISO8601", errors="coerce")

    dates = _parsed(column, parse)
    years = dates.astype("datetime64[Y]").astype(int) + 1970
    _refuse(column, (years < 1900) | (years > 2200), "is not a date, as in 2023-06-30")
    return dates.astype("datetime64[ns]")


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
