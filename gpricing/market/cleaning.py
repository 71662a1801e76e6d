"""The paper's cleaning, and checks that options and underlying belong together."""

import numpy as np
import pandas as pd

from gpricing.errors import DataError
from gpricing.market.inputs import Input
from gpricing.market.tables import CONTRACT_COLUMNS, DETAILS, QUOTE_COLUMNS, SET_ASIDE_COLUMNS

# The paper's least price. On a cheap underlying, such as an ETF at 3, it would be 100 ticks.
MIN_PRICE, MIN_SHARE_OF_SPOT = 0.01, 1e-5
# Snapshots of one index differ by less, even on a wild day.
SPOT_TOLERANCE = 0.03
_STRIKE_RANGE = 5
_PARITY_TOLERANCE = 0.15
_KEYS = ["date", "expiry", "strike", "is_call"]


def daily_spots(source: Input, rows: pd.DataFrame) -> pd.Series:
    """The spot that the option rows give for each date."""
    rows = rows.loc[rows["spot"] > 0, ["date", "spot"]]
    usual = rows.groupby("date")["spot"].transform("median")
    source.refuse(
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
    source.refuse(
        rows["is_wanted"] & (rows["spot"] > 0) & ((rows["spot"] / spot - 1).abs() > SPOT_TOLERANCE),
        lambda row: (
            f"the spot is {rows.at[row, 'spot']:g}, but the underlying closed at "
            f"{close[rows.at[row, 'date']]:g} that day. They must be the same series."
        ),
    )
    rows = rows.assign(spot=spot)
    rules = {
        "not an option": ~rows["is_option"],
        "another product": ~rows["is_wanted"],
        "adjusted contract with no strike": rows["is_adjusted"],
        "exchange closed": rows["is_closed"],
        "already expired": rows["expiry"] < rows["date"],
        "expiry day": rows["expiry"] == rows["date"],
        "no price": rows["price"].isna(),
        "bid above ask": rows["is_crossed"],
    }
    priced = rows[~np.logical_or.reduce(list(rules.values()))]
    repeats = source.repeats(priced[[*_KEYS, "price"]], _KEYS, ["price"])
    rules["duplicate"] = rows.index.isin(repeats.index[repeats])
    rules["price near 0"] = rows["price"] < np.fmin(MIN_PRICE, MIN_SHARE_OF_SPOT * spot)
    rules["no underlying close"] = rows["spot"].isna()
    usable = rows[~np.logical_or.reduce(list(rules.values()))]
    _check_scales(source, usable)
    rules["price above the spot or strike"] = _above_ceiling(rows)
    reason = np.select(list(rules.values()), range(len(rules)), default=-1)
    lost = pd.DataFrame({"date": rows["date"], "reason": reason})[reason >= 0]
    dropped = lost.groupby(["date", "reason"]).size().reset_index(name="rows")
    dropped["reason"] = np.array(list(rules))[dropped["reason"].to_numpy(dtype=int)]
    kept = _in_order(rows[reason < 0])
    _check_parity(source, kept)
    priceless = np.isin(reason, [list(rules).index(name) for name in ("no price", "price near 0")])
    unpriced = _in_order(rows[priceless].drop_duplicates(_KEYS))
    faults = ("no price", "bid above ask", "price near 0", "price above the spot or strike")
    is_aside = np.isin(reason, [list(rules).index(name) for name in faults])
    aside = _in_order(rows[is_aside].assign(reason=np.array(list(rules))[reason[is_aside]]))
    return {
        "quotes": kept[[*QUOTE_COLUMNS, *DETAILS]].reset_index(drop=True),
        "set_aside": aside[list(SET_ASIDE_COLUMNS)].reset_index(drop=True),
        "dropped": dropped,
        "unpriced": unpriced[list(CONTRACT_COLUMNS)].reset_index(drop=True),
    }


def _in_order(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.iloc[np.lexsort([-rows["is_call"], rows["strike"], rows["expiry"], rows["date"]])]
    sides = pd.Series(["put", "call"]).array.take(rows["is_call"].to_numpy(dtype=int))
    return rows.assign(type=sides)


def nothing_left(source: Input, dropped: pd.DataFrame) -> DataError:
    counts = dropped.groupby("reason")["rows"].sum().sort_values(ascending=False)
    reasons = "; ".join(f"{reason}: {rows:,}" for reason, rows in counts.items())
    return DataError(f"{source.path}: no quote is left after cleaning ({reasons})")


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
            "options' own, in the units of their strikes."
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


def _check_parity(source: Input, rows: pd.DataFrame) -> None:
    """Call - put + strike is near the spot, unless the underlying is another index."""
    following = rows[[*_KEYS[:3], "price"]].shift(-1)
    is_pair = (rows[_KEYS[:3]] == following[_KEYS[:3]]).all(axis=1)
    forward = (rows["price"] - following["price"] + rows["strike"])[is_pair]
    gap = (forward / rows.loc[is_pair, "spot"] - 1).abs()
    source.refuse(
        (gap > _PARITY_TOLERANCE) & (gap.median() > _PARITY_TOLERANCE),
        lambda row: (
            f"this call and its put imply an underlying near {forward[row]:g}, but the spot is "
            f"{rows.at[row, 'spot']:g}, and most pairs are as far off. The underlying belongs to "
            "another product, or calls and puts are swapped."
        ),
    )
