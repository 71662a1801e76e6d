"""What each of a day's quotes says about a price, and how firmly."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpricing.black import Array
from gpricing.market.tables import Market

USED, BOUND, OUTLIER = "used", "one-sided", "outlier"
# These rows have no price that cleaning trusts, but a bid or an ask may still bound one.
_ONE_SIDED = ("no price", "price near 0", "no bid in the money", "close with no trade")
# Over the spot. A day with very few prices shows no true tick.
_TICK_RANGE = (1e-7, 2e-4)


@dataclass(frozen=True)
class Evidence:
    """Quotes in order of maturity. Strikes and prices are over the spot.

    Attributes:
        expiry: Each quote's position among the maturities that are fitted.
        target: The mid, the close, or the one side that is quoted.
        side: 1 where the target is only a ceiling, -1 where it is only a floor, and otherwise 0.
        noise: Half the spread, or the error expected of a close. The fit finds their scale.
        has_spread: Whether the noise is a quoted one.
        tick: The least step between prices.
    """

    expiry: np.ndarray
    strike: Array
    is_call: np.ndarray
    target: Array
    side: Array
    noise: Array
    has_spread: np.ndarray
    tick: float


def day_rows(market: Market, date: pd.Timestamp) -> pd.DataFrame:
    """The day's live contracts. ``status`` is ``USED``, ``BOUND``, or why one is set aside."""
    kept, aside = (rows[rows["date"] == date] for rows in (market.quotes, market.set_aside))
    rows = pd.concat([kept.assign(reason=""), aside], ignore_index=True)
    rows = rows[rows["expiry"] > date].sort_values(["expiry", "strike", "type"], ignore_index=True)
    bid, ask, reason = rows["bid"], rows["ask"], rows.pop("reason")
    is_kept, is_crossed = reason == "", (bid > ask) & (ask > 0)
    is_sound = (is_kept | reason.isin(_ONE_SIDED)) & ~is_crossed
    has_price = is_kept & (rows["price"] > 0)
    if market.price_column == "mid":
        has_price &= bid.isna() & ask.isna()
    is_used = has_price | is_sound & (bid > 0) & (ask > 0)
    # An expiry with nothing but bounds is not fitted, so they bound nothing.
    is_bound = is_sound & ((bid > 0) | (ask > 0)) & rows["expiry"].isin(rows["expiry"][is_used])
    status = reason.mask(is_kept, "no price").mask(is_kept & is_crossed, "bid above ask")
    return rows.assign(status=status.mask(is_bound, BOUND).mask(is_used, USED))


def weigh(rows: pd.DataFrame, expiry: np.ndarray, spot: float, are_mids: bool) -> Evidence:
    """The evidence of rows that are ``USED`` or a ``BOUND``."""
    price, bid, ask = (rows[name].to_numpy(float) / spot for name in ("price", "bid", "ask"))
    half, is_bound = (ask - bid) / 2, (rows["status"] == BOUND).to_numpy()
    # A bid equal to its ask is a price of unknown accuracy, like a close.
    has_spread, price = (bid > 0) & (half > 0), np.where((bid > 0) & (half == 0), bid, price)
    tick = _tick(price[~is_bound], half[has_spread])
    target = np.select([has_spread, ~is_bound, ask > 0], [bid + half, price, ask], bid)
    noise = tick / 2 + _close_noise(target, rows["volume"].to_numpy(float))
    if not are_mids:
        # A settlement inside a spread that is wider than its own error says more than the mid.
        is_better = has_spread & (half > 8 * noise) & (bid <= price) & (price <= ask)
        target, has_spread = np.where(is_better, price, target), has_spread & ~is_better
    return Evidence(
        expiry=expiry,
        strike=rows["strike"].to_numpy(float) / spot,
        is_call=(rows["type"] == "call").to_numpy(),
        target=target,
        side=np.where(is_bound, np.where(ask > 0, 1.0, -1.0), 0.0),
        noise=np.where(has_spread, np.maximum(half, tick / 2), noise),
        has_spread=has_spread,
        tick=tick,
    )


def _tick(prices: Array, halves: Array) -> float:
    if len(halves):
        step = 2 * np.quantile(halves, 0.02)
    else:
        step = np.diff(np.unique(prices[prices > 0].round(12))).min(initial=1.0)
    return float(np.clip(step, *_TICK_RANGE))


def _close_noise(price: Array, volume: Array) -> Array:
    """A contract that seldom trades closed longer ago. Only volume relative to the day counts."""
    usual = np.median(volume[volume > 0]) if (volume > 0).any() else np.nan
    activity = np.nan_to_num(volume / usual, nan=1.0).clip(0.01, 30)
    return (2e-5 + 3.3e-3 * price**0.65) * activity**-0.15
