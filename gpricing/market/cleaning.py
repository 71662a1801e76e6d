"""The paper's cleaning, and checks that options and underlying belong together."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from gpricing.errors import DataError
from gpricing.files.layout import plain
from gpricing.market.inputs import Input
from gpricing.market.parity import check_parity
from gpricing.market.sessions import NAME_IT
from gpricing.market.settings import advice
from gpricing.market.tables import CONTRACT_COLUMNS, DETAILS, QUOTE_COLUMNS, SET_ASIDE_COLUMNS

# The paper's least price. On a cheap underlying, such as an ETF at 3, it would be 100 ticks.
MIN_PRICE, MIN_SHARE_OF_SPOT = 0.01, 1e-5
# Snapshots of one index differ by less, even on a wild day.
SPOT_TOLERANCE = 0.03
_STRIKE_RANGE = 5
_KEYS = ["date", "expiry", "strike", "is_call"]
_PRICELESS = ("no price", "price near 0", "close with no trade")
_SET_ASIDE = (
    *_PRICELESS,
    *("bid above ask", "price above the spot or strike", "no bid in the money"),
    "listed under two roots",
)


def daily_spots(source: Input, rows: pd.DataFrame) -> pd.Series:
    """The spot that the option rows give for each date."""
    rows = rows.loc[rows["spot"] > 0, ["date", "spot"]]
    usual = rows.groupby("date")["spot"].transform("median")
    _doubt_spots(
        source,
        (rows["spot"] / usual - 1).abs() > SPOT_TOLERANCE,
        lambda row: (
            f"the spot is {rows.at[row, 'spot']:g}, but {usual[row]:g} in that day's other rows. "
            "A data folder holds options on one underlying."
        ),
    )
    return usual.groupby(rows["date"]).first()


def clean(source: Input, rows: pd.DataFrame, close: pd.Series) -> dict[str, pd.DataFrame]:
    """A market's ``quotes``, ``dropped`` and ``unpriced``. A row is dropped for one reason only."""
    spot = close.reindex(rows["date"]).to_numpy()
    _doubt_spots(
        source,
        (rows["is_wanted"] & ~rows["is_earlier"])
        & ((rows["spot"] > 0) & ((rows["spot"] / spot - 1).abs() > SPOT_TOLERANCE)),
        lambda row: (
            f"the spot is {rows.at[row, 'spot']:g}, but the underlying closed at "
            f"{close[rows.at[row, 'date']]:g} that day. They must be the same series."
        ),
    )
    rows = rows.assign(spot=spot)
    rules = {
        "not in the terms file": rows["is_unlisted"],
        "not an option": ~rows["is_option"],
        "after-hours session": rows["is_after_hours"],
        "another product": ~rows["is_wanted"],
        "adjusted contract with no strike": rows["is_adjusted"],
        "exchange closed": rows["is_closed"],
        "already expired": rows["expiry"] < rows["date"],
        "expiry day": rows["expiry"] == rows["date"],
        "another snapshot of the day": rows["is_earlier"],
        "no price": rows["price"].isna(),
        "bid above ask": rows["is_crossed"],
        "close with no trade": rows["is_untraded"],
    }
    rules |= _twins(source, rows, ~np.logical_or.reduce(list(rules.values())))
    priced = rows.loc[~np.logical_or.reduce(list(rules.values())), [*_KEYS, "price"]]
    repeats = source.repeats(priced, _KEYS, ["price"])
    rules["duplicate"] = rows.index.isin(repeats.index[repeats])
    rules["price near 0"] = rows["price"] < np.fmin(MIN_PRICE, MIN_SHARE_OF_SPOT * spot)
    rules["no underlying close"] = rows["spot"].isna()
    usable = rows.loc[~np.logical_or.reduce(list(rules.values())), [*_KEYS, "price", "spot"]]
    _check_scales(source, usable)
    rules["price above the spot or strike"] = _above_ceiling(rows)
    rules["no bid in the money"] = _lacks_a_bid(source, rows)
    rows = rows[[*_KEYS, "price", "spot", "volume", *DETAILS, "product"]]
    reason = np.select(list(rules.values()), range(len(rules)), default=-1)
    lost = pd.DataFrame({"date": rows["date"], "reason": reason})[reason >= 0]
    dropped = lost.groupby(["date", "reason"]).size().reset_index(name="rows")
    dropped["reason"] = np.array(list(rules))[dropped["reason"].to_numpy(dtype=int)]
    kept = _in_order(rows[reason < 0])
    check_parity(source, kept)
    priceless = np.isin(reason, [list(rules).index(name) for name in _PRICELESS])
    unpriced = _in_order(rows[priceless].drop_duplicates(_KEYS))
    is_aside = np.isin(reason, [list(rules).index(name) for name in _SET_ASIDE])
    aside = _in_order(rows[is_aside].assign(reason=np.array(list(rules))[reason[is_aside]]))
    return {
        "quotes": kept[[*QUOTE_COLUMNS, *DETAILS]].reset_index(drop=True),
        "set_aside": aside[list(SET_ASIDE_COLUMNS)].reset_index(drop=True),
        "dropped": dropped,
        "unpriced": unpriced[list(CONTRACT_COLUMNS)].reset_index(drop=True),
    }


def _doubt_spots(source: Input, is_off: pd.Series, cause: Callable[[int], str]) -> None:
    """Refuse spots that disagree, unless they are a live index, which moves between snapshots."""
    if not is_off.any():
        return
    headers = {plain(columns.find("spot") or "") for columns in source.tables}
    is_live = any(columns.vendor.is_feed for columns in source.tables) or "indexprice" in headers
    source.refuse(is_off & (not is_live), cause)
    source.notes.append(
        f"Warning: {is_off.sum():,} row(s) were quoted with the index over {SPOT_TOLERANCE:.0%} "
        f"from the spot used for their day: see {source.where(is_off.idxmax())}."
    )


def _in_order(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.iloc[np.lexsort([-rows["is_call"], rows["strike"], rows["expiry"], rows["date"]])]
    sides = pd.Series(["put", "call"]).array.take(rows["is_call"].to_numpy(dtype=int))
    return rows.assign(type=sides)


def nothing_left(source: Input, dropped: pd.DataFrame) -> DataError:
    counts = dropped.groupby("reason")["rows"].sum().sort_values(ascending=False)
    reasons = "; ".join(f"{reason}: {rows:,}" for reason, rows in counts.items())
    hint = f". {NAME_IT}{advice('calendar: XNYS')}" if counts.index[0] == "exchange closed" else ""
    return DataError(f"{source.path}: no quote is left after cleaning ({reasons}){hint}")


def _twins(source: Input, rows: pd.DataFrame, is_live: np.ndarray) -> dict[str, np.ndarray]:
    """Rows that yield to a contract with the same terms and a lower rank, if that has a price."""
    is_twin = np.zeros(len(rows), dtype=bool)
    if rows["rank"].any():
        live = rows.loc[is_live, [*_KEYS, "rank", "price"]]
        rank = live["rank"].astype(int) + 1000 * ~(live["price"] > 0)
        is_twin[is_live] = rank > rank.groupby([live[key] for key in _KEYS]).transform("min")
    is_adjusted = rows["adjustments"].to_numpy() > 0
    if count := (is_twin & ~is_adjusted).sum():
        source.notes.append(
            f"{count:,} contract(s) are listed under two roots. The one that settles at the close, "
            "such as SPXW, is kept where it has a price. `product` in market.yaml keeps one root."
        )
    return {
        "adjusted twin of a standard contract": is_twin & is_adjusted,
        "listed under two roots": is_twin & ~is_adjusted,
    }


def _lacks_a_bid(source: Input, rows: pd.DataFrame) -> pd.Series:
    """A mid is half the ask where the bid is 0, though exercise alone would pay more."""
    intrinsic = (rows["spot"] - rows["strike"]) * np.where(rows["is_call"] == 1, 1, -1)
    is_mid = (rows["price"] - (rows["bid"] + rows["ask"]) / 2).abs() < 1e-6
    is_deep = is_mid & (intrinsic > np.minimum(rows["price"], 0.005 * rows["spot"]))
    is_token = is_deep & rows["is_wanted"] & (rows["bid"] > 0) & (rows["bid"] < 0.05 * intrinsic)
    if is_token.any():
        source.notes.append(
            f"{is_token.sum():,} quote(s) in the money are bid under 5% of their intrinsic value, "
            f"so their mids say little: see {source.where(is_token.idxmax())}."
        )
    return is_deep & (rows["bid"] == 0)


def _above_ceiling(rows: pd.DataFrame) -> pd.Series:
    """No call is worth more than the spot, and no put more than its strike."""
    return rows["price"] > rows["spot"].where(rows["is_call"] == 1, rows["strike"])


def _check_scales(source: Input, rows: pd.DataFrame) -> None:
    ratio = np.log(rows["strike"] / rows["spot"]).abs()
    source.refuse(
        ratio.groupby(rows["date"]).transform("median") > np.log(_STRIKE_RANGE),
        lambda row: (
            f"the strike {rows.at[row, 'strike']:g} and the spot {rows.at[row, 'spot']:g} of "
            f"{rows.at[row, 'date']:%Y-%m-%d} are on different scales. The underlying must be the "
            "options' own, in the units of their strikes. For strikes in thousandths, "
            + advice("strike_scale: 0.001")
        ),
    )
    above = _above_ceiling(rows)
    source.refuse(
        above & (above.mean() > 0.1),
        lambda row: (
            f"the price {rows.at[row, 'price']:g} is above the spot or the strike, as are "
            f"{above.mean():.0%} of all prices. Give prices in the units of the strikes, "
            "without the contract multiplier."
        ),
    )
