"""Strikes in thousandths, premiums in coins, and forwards that stand where the spot should."""

import numpy as np
import pandas as pd

from gpricing.errors import DataError
from gpricing.files.layout import plain
from gpricing.files.numbers import parse_numbers
from gpricing.market.inputs import Columns, Input
from gpricing.market.settings import Settings, advice

_MONEY = ["price", "bid", "ask"]


def fill_spot(
    source: Input, rows: pd.DataFrame, close: pd.Series | None, settings: Settings
) -> None:
    """Give the stated spot to the stated day, or to the only day, if nothing else has its close."""
    if settings.spot is None:
        return
    days = pd.DatetimeIndex(rows["date"].unique())
    if len(days) > 1 and settings.date is None:
        raise DataError(f"{source.path}: holds {len(days)} days, so `spot` needs its `date` too")
    day = days[0] if len(days) == 1 else settings.date
    on_day = rows["date"] == day
    if (rows["spot"][on_day] > 0).any() or (close is not None and day in close.index):
        source.notes.append(f"The files give the spot of {day:%Y-%m-%d}, so `spot` is not used.")
    else:
        rows.loc[on_day, "spot"] = settings.spot


def stated_spot(source: Input, columns: Columns, has_close: bool, is_coin: bool) -> np.ndarray:
    """Each row's spot. Beside an underlying, a header that may mean another series is not used."""
    if not has_close:
        spot = columns.numbers("spot")
        return np.where(spot > 0, spot, _quoted_spot(columns))
    if columns.is_later("spot") and not (is_coin or columns.own("spot")):
        source.notes.append(
            f"The column {columns.find('spot')!r} is not used, since `underlying` gives the spot."
        )
        return np.full(len(columns.table.cells), np.nan)
    return columns.numbers("spot")


def _quoted_spot(columns: Columns) -> np.ndarray:
    """The middle of the underlying's bid and ask, or NaN where the vendor lacks one."""
    bid, ask = (
        parse_numbers(columns.table, header) if (header := columns.own(key)) else np.nan
        for key in ("spot_bid", "spot_ask")
    )
    return np.where((bid > 0) & (ask > 0), np.round((bid + ask) / 2, 10), np.nan)


def scale_strikes(
    source: Input, rows: pd.DataFrame, close: pd.Series | None, settings: Settings
) -> None:
    """By market.yaml's factor, or by a thousand where both the vendor and the spot call for it."""
    if settings.strike_scale:
        rows["strike"] = (rows["strike"] * settings.strike_scale).round(10)
        return
    for columns in source.tables:
        if not columns.vendor.thousandths:
            continue
        own = rows.loc[columns.table.cells.index]
        ratio = (own["strike"] / _spots(own, close)).median()
        if ratio > 30:
            rows.loc[own.index, "strike"] = own["strike"] / 1000
            source.notes.append(
                f"{columns.table.name}: strikes are in thousandths, as {columns.vendor.name} "
                "writes them."
            )


def spot_from_forwards(source: Input, rows: pd.DataFrame) -> None:
    """Where each expiry has its own underlying price, the nearest expiry's stands for the spot."""
    for columns in source.tables:
        header = columns.find("spot") if columns.vendor.forward else None
        if header and plain(header) == plain(columns.vendor.forward):
            own = rows.loc[columns.table.cells.index].query("is_wanted and not is_earlier")
            own = own[own["spot"] > 0]
            nearest = own["expiry"] == own.groupby("date")["expiry"].transform("min")
            spots = own[nearest].groupby("date")["spot"].median()
            rows.loc[own.index, "spot"] = spots.reindex(own["date"]).to_numpy()
            source.notes.append(
                f"{header!r} holds each expiry's forward, so the nearest one is taken as the spot."
            )


def convert_coins(
    source: Input, rows: pd.DataFrame, close: pd.Series | None, settings: Settings, is_coin: bool
) -> None:
    """Premiums in units of the underlying become currency. ``is_coin`` says that it is a coin."""
    if settings.premium == "currency":
        return
    priced = rows["is_wanted"] & (rows["price"] > 0)
    # In coins a call is worth at most 1, and few puts more.
    if not settings.premium and not (priced.any() and (rows["price"][priced] < 1).mean() > 0.7):
        return
    spot = _spots(rows, close)
    if not settings.premium:
        priced &= spot > 0
        own = rows[priced].assign(spot=spot)
        ceiling = 1.5 * np.maximum(1, own["strike"] / own["spot"])
        if own.empty or (own["price"] > ceiling).mean() > 0.01:
            return
        too_cheap = _too_cheap(own)
        if not is_coin:
            source.refuse(
                too_cheap,
                lambda row: (
                    f"the price {rows.at[row, 'price']:g} is far too low for a strike of "
                    f"{rows.at[row, 'strike']:g} at a spot of {spot[row]:g}, as are its "
                    "neighbours. If premiums are in units of the underlying (or `currency` if they "
                    f"are right as they stand), {advice('premium: coin')}"
                ),
            )
        if not (is_coin and (too_cheap.any() or own["spot"].median() > 500)):
            return
    rows[_MONEY] = rows[_MONEY].mul(spot, axis=0).round(8)
    source.notes.append(
        "Premiums are quoted in coins, and were multiplied by the index price. "
        "`premium: currency` in market.yaml leaves them as they are."
    )


def _too_cheap(rows: pd.DataFrame) -> pd.Series:
    """Prices that make sense only once they are multiplied by the spot, if most are such."""
    spot, price = rows["spot"], rows["price"]
    intrinsic = (spot - rows["strike"]) * np.where(rows["is_call"] == 1, 1, -1)
    in_money = intrinsic > 0.01 * spot
    if in_money.any():
        wrong = in_money & (price < 0.3 * intrinsic) & (price * spot > 0.7 * intrinsic)
        return wrong & (wrong.sum() > 0.8 * in_money.sum())
    near = (intrinsic > -0.03 * spot) & ((rows["expiry"] - rows["date"]).dt.days >= 7)
    return near & (price[near] < 1e-4 * spot[near]).all() & (price < 0.5)


def _spots(rows: pd.DataFrame, close: pd.Series | None) -> pd.Series:
    own = rows["spot"].where(rows["spot"] > 0)
    if close is None:
        return own
    return own.fillna(pd.Series(close.reindex(rows["date"]).to_numpy(), rows.index))
