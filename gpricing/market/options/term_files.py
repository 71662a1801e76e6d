"""A file of contracts' terms beside the price files, as Tushare and JoinQuant give them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpricing.errors import DataError
from gpricing.market.calendar import TradingCalendar
from gpricing.market.inputs import Columns, Input
from gpricing.market.options.prices import price_keys
from gpricing.market.terms import Terms

_TERMS = ["expiry", "strike", "is_call"]


def lists_terms(columns: Columns) -> bool:
    """Whether a table describes contracts, and gives no price for them."""
    is_described = columns.find("contract") and (columns.find("strike") or columns.find("expiry"))
    has_quotes = columns.find("bid") or columns.find("ask") or not price_keys(columns, None)
    return bool(is_described) and not has_quotes


def read_terms(source: Input, parts: Sequence[Terms], calendar: TradingCalendar) -> pd.DataFrame:
    """Terms by every code that names the contract. ``date`` is NaT unless they are given daily."""
    frames = []
    for part in parts:
        columns, rows = part.columns, part.read(calendar)
        if absent := part.absent():
            raise columns.missing(part.describe(absent), absent)
        source.notes.append(f"{part.table.name} has no prices, and gives the contracts' terms.")
        rows["date"] = pd.Series(pd.NaT, rows.index, dtype="datetime64[ns]")
        if columns.find("date"):
            rows["date"] = columns.times("date", calendar.timezone).normalize()
        for header in dict.fromkeys(columns.candidates("contract")):
            codes = _bare_codes(columns, header)
            # "symbol" may name the product, and so many contracts.
            named = rows.assign(code=codes)[codes != ""]
            if header == columns.find("contract") or not named.duplicated(["code", "date"]).any():
                frames.append(named)
    listed = pd.concat(frames)
    listed = listed.drop_duplicates(["code", "date", *_TERMS])
    if (twice := listed.duplicated(["code", "date"])).any():
        first = twice.to_numpy().argmax()
        raise DataError(
            f"{source.where(listed.index[first])}: {listed['code'].iloc[first]} is listed before "
            "with other terms. Remove one."
        )
    return listed


def add_terms(columns: Columns, rows: pd.DataFrame, listed: pd.DataFrame) -> pd.DataFrame:
    """Fill in the rows that lack terms. ``is_unlisted`` marks those that still do."""
    codes = _bare_codes(columns, columns.require("contract"))
    keys = pd.DataFrame({"code": codes, "date": rows["date"]})
    daily = keys.merge(listed, how="left", on=["code", "date"]).set_axis(rows.index)
    latest = listed.sort_values("date").drop_duplicates("code", keep="last").drop(columns="date")
    found = keys.merge(latest, how="left", on="code").set_axis(rows.index)
    is_daily = daily["is_option"].notna()
    found = found.astype({"product": object}).mask(is_daily, daily.astype({"product": object}))
    lacking = rows[_TERMS].isna().any(axis=1)
    use = lacking & found["is_option"].notna()
    rows = rows.astype({"product": object})
    for key in ("product", "is_option", *_TERMS, "adjustments", "is_american"):
        rows[key] = rows[key].where(~use, found[key]).astype(rows[key].dtype)
    # A list without dates gives an adjusted contract's last strike, and not the day it changed.
    is_unsure = use & ~is_daily & (rows["adjustments"] > 0)
    return rows.assign(
        product=rows["product"].astype("category"),
        is_adjusted=is_unsure | (rows["is_adjusted"] & ~use),
        is_unlisted=lacking & ~use & rows["is_option"] & ~rows["is_adjusted"],
    )


def _bare_codes(columns: Columns, header: str) -> np.ndarray:
    """Without the exchange's suffix, on which one vendor's tables may differ."""
    row, codes = columns.table.distinct(header)
    return codes.str.upper().str.replace(r"\.[A-Z]+$", "", regex=True).to_numpy(dtype=object)[row]
