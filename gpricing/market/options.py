"""The rows of ``options``, before cleaning."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gpricing.errors import DataError
from gpricing.files.layout import plain
from gpricing.market.calendar import TradingCalendar
from gpricing.market.headers import LAST_TRADE
from gpricing.market.inputs import Columns, Input
from gpricing.market.settings import Settings, advice
from gpricing.market.terms import Terms, name_parts

DEFAULT_PRODUCT = "IO"
_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)(?!\d)")


def read_contracts(path: Path | str, calendar: TradingCalendar, product: str = "") -> pd.DataFrame:
    """``expiry, strike, type`` for each row of a file of terms or of codes, in its order.

    Rows that name a product must all name ``product``, or the same one if it is empty.
    ``attrs["notes"]`` lists the columns that a user might expect to be read, but are not.
    """
    source, frames = Input("options", Path(path), Settings()), []
    for columns in source.tables:
        terms = Terms(columns)
        frames.append(terms.read(calendar))
        terms.require_complete(frames[-1])
    rows = pd.concat(frames).sort_index()
    named = rows["product"].astype(str)[lambda names: names != ""]
    expected = product or next(iter(named), "")
    whose = "the data folder holds" if product else "earlier rows hold"
    source.refuse(
        named != expected,
        lambda row: (
            f"this is a {named[row]} option, but {whose} {expected} options. If they share an "
            "underlying, give only expiry, strike and type."
        ),
    )
    sides = np.where(rows["is_call"] == 1, "call", "put")
    contracts = rows[["expiry", "strike"]].assign(type=sides).reset_index(drop=True)
    unread = {header for t in source.tables for key in ("date", "spot") if (header := t.find(key))}
    contracts.attrs["notes"] = [
        f"{path}: the column {name!r} is not used." for name in sorted(unread)
    ]
    return contracts


def read_options(
    source: Input, terms: Sequence[Terms], calendar: TradingCalendar, settings: Settings
) -> tuple[pd.DataFrame, str]:
    """Every row, and the kind of price used. ``is_wanted`` marks the chosen product's options."""
    frames = [
        part.read(calendar).assign(date=_dates(part.columns, calendar.timezone)) for part in terms
    ]
    prices = [_prices(columns, settings.price) for columns in source.tables]
    kind = _price_kind(source, prices, settings.price)
    rows = pd.concat(
        frame.assign(
            price=offered[kind],
            is_crossed=offered["bid"] > offered["ask"] if kind == "mid" else False,
            spot=columns.numbers("spot"),
            volume=columns.numbers("volume", whole=True),
            contract=part.codes.astype("str").array.take(part.code_of),
            **_bid_and_ask(source, columns),
        )
        for frame, offered, columns, part in zip(frames, prices, source.tables, terms, strict=True)
    )
    rows["is_wanted"] = _is_wanted(source, rows, settings.product)
    for part in terms:
        part.require_complete(rows[rows["is_wanted"] & ~rows["is_adjusted"]])
    return rows, kind


def _dates(columns: Columns, timezone: str) -> pd.DatetimeIndex:
    """From the date column, or else from each file's name, as in the exchange's daily files."""
    if not columns.find("date"):
        file_of, parts = name_parts(columns.table)
        found = [
            _DATE_IN_NAME.findall(names[0]) or _DATE_IN_NAME.findall(names[-1]) for names in parts
        ]
        texts = ["-".join(dates[0]) if len(dates) == 1 else "" for dates in found]
        days = pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce").as_unit("ns")
        if not days.hasnans:
            return days[file_of]
        if days.notna().any():
            row = columns.table.cells.index[days.isna()[file_of].argmax()]
            raise columns.table.error(row, "no date column, and no date in the file's name")
    return columns.times("date", timezone).normalize()


def _prices(columns: Columns, wanted: str | None) -> dict[str, np.ndarray]:
    """The kinds of price that a table has values for, best first."""
    is_last = plain(columns.find("close") or "") in map(plain, LAST_TRADE)
    kinds = ("settlement", "mid", "close") if is_last else ("settlement", "close", "mid")
    offered: dict[str, np.ndarray] = {}
    for kind in [wanted] if wanted else kinds:
        if kind == "mid":
            bid, ask = columns.numbers("bid"), columns.numbers("ask")
            parts = {"mid": np.round((np.where(bid < 0, np.nan, bid) + ask) / 2, 10)}
            parts |= {"bid": bid, "ask": ask}
        else:
            parts = {kind: columns.numbers(kind)}
        if (parts[kind] > 0).any():
            offered |= parts
    if not offered:
        keys = {None: ["close"], "mid": ["bid", "ask"]}.get(wanted, [str(wanted)])
        present = [key for key in ("settlement", "close") if not wanted and columns.find(key)]
        if present or all(map(columns.find, keys)):
            header = columns.find([*present, *keys][0])
            raise DataError(f"{columns.table.name}: no positive price under {header!r}")
        what = f"the {wanted} price" if wanted else "a price (settlement, close, or bid and ask)"
        raise columns.missing(what, keys)
    return offered


def _bid_and_ask(source: Input, columns: Columns) -> dict[str, np.ndarray | float]:
    try:
        bid, ask = columns.numbers("bid"), columns.numbers("ask")
    except DataError as error:  # Only where market.yaml chose another price, which still serves.
        source.notes.append(f"Bid and ask are not kept: {error}")
        return {"bid": np.nan, "ask": np.nan}
    return {"bid": np.where(bid >= 0, bid, np.nan), "ask": np.where(ask > 0, ask, np.nan)}


def _price_kind(source: Input, prices: Sequence[dict[str, np.ndarray]], wanted: str | None) -> str:
    """One kind for all files: a mix would show as jumps in the prices."""
    best = [next(iter(offered)) for offered in prices]
    shared = [kind for kind in prices[0] if all(kind in offered for offered in prices)]
    names = {kind: columns.table.name for kind, columns in zip(best, source.tables, strict=True)}
    mix = " and ".join(f"{name} has {kind} prices" for kind, name in names.items())
    if not shared:
        raise DataError(f"{source.path}: no kind of price is in every file: {mix}")
    if len(names) > 1:
        source.notes.append(f"Using {shared[0]} prices, which every file has, though {mix}.")
    return wanted or shared[0]


def _is_wanted(source: Input, rows: pd.DataFrame, product: str | None) -> pd.Series:
    found = sorted(set(rows.loc[rows["is_option"], "product"].unique()) - {""})
    listed = ", ".join(found[:20]) + (", ..." if len(found) > 20 else "")
    if product and found and product not in found:
        raise DataError(f"{source.path}: market.yaml asks for {product}, but it holds {listed}")
    if not found:
        return rows["is_option"]
    if not product and len(found) > 1:
        if DEFAULT_PRODUCT not in found:
            raise DataError(
                f"{source.path}: holds options on several products ({listed}). "
                f"To choose one, {advice(f'product: {found[0]}')}"
            )
        product = DEFAULT_PRODUCT
        source.notes.append(
            f"Of the products {listed}, {product} is used. "
            "`product` in market.yaml chooses another."
        )
    # A row that names no product stays, so that a mistyped code is reported and not dropped.
    unnamed = rows["is_option"] & (rows["product"] == "")
    if unnamed.any():
        unnamed &= ~_has_serial_code(source, rows)
    return rows["is_option"] & (unnamed | (rows["product"] == (product or found[0])))


def _has_serial_code(source: Input, rows: pd.DataFrame) -> np.ndarray:
    """Stock exchanges number their options, and vendors mix those with coded products."""
    labels = [np.zeros(0, dtype=np.int64)]
    for columns in source.tables:
        if header := columns.find("contract"):
            cells = columns.table.cells[header]
            labels.append(cells.index[cells.str.fullmatch(r"\s*\d{8}(\.\w+)?\s*")].to_numpy())
    return rows.index.isin(np.concatenate(labels))
