"""Days whose options or close look like a fault of the data feed.

A model that starts from the previous surface carries such a fault straight into its forward. Each
check of a day uses that day and earlier ones only.
"""

import numpy as np
import pandas as pd

from gpricing.market.tables import Market
from gpricing.surface.smile.fit import LEAST_QUOTES, fit_smiles, scaled_quotes

# The nearest expiries, whose forwards trade most and depend least on the carry.
EXPIRIES = 3
# The quoted days that say what is usual: for a level, and for the size of its daily noise.
RECENT, MEMORY = 5, 20
# A gap counts if it is above this share of the spot, and this many times the usual gap.
LEAST_GAP, TIMES_USUAL = 0.007, 5.0
# With no earlier day to compare with, the forward at maturity 0 may be this far from the close.
FIRST_DAY_GAP = 0.012
COPIED_SHARE = 0.9


def feed_faults(market: Market) -> pd.Series:
    """A sentence for each suspect day of the market, on a sorted index of dates."""
    return first_of(chain_faults(market), close_faults(market))


def first_of(*faults: pd.Series) -> pd.Series:
    """One sentence for each day: that of the first argument which has one."""
    found = pd.concat(faults)
    return found[~found.index.duplicated()].sort_index()


def chain_faults(market: Market, days: pd.DatetimeIndex | None = None) -> pd.Series:
    """Days whose chain repeats the one before, or does not fit the underlying's close."""
    quoted = pd.DatetimeIndex(market.quotes["date"].unique()).sort_values()
    wanted = quoted if days is None else quoted.intersection(days)
    if wanted.empty:
        return _sentences({})
    recalled = quoted.get_indexer(wanted)[:, None] - np.arange(MEMORY + RECENT + 1)
    quotes = market.quotes[market.quotes["date"].isin(quoted[np.unique(recalled.clip(min=0))])]
    found = first_of(_copies(quotes), _stray_forwards(market, quotes))
    return found[found.index.isin(wanted)]


def close_faults(market: Market) -> pd.Series:
    """Days whose close is at odds with their own high, low or bars, or repeats a whole row."""
    bars = market.underlying
    close, found = bars["close"], {}
    prices = bars[["open", "high", "low", "close"]]
    is_repeat = (prices == prices.shift()).all(axis=1) & (bars["high"] > bars["low"])
    for day in bars.index[is_repeat]:
        found[day] = f"The underlying's prices of {day:%F} repeat those of the day before."
    if market.intraday is not None and len(market.intraday):
        last = market.intraday.groupby("date")["close"].last()
        # Bars may be of a future or a fund, so only a change in the ratio counts.
        ratio = (close / last).dropna().apply(np.log)
        for day in _unusual(ratio - ratio.shift().rolling(RECENT, 1).median()).index:
            found[day] = (
                f"The close of {day:%F}, {close[day]:g}, is {_apart(ratio[day])} its last "
                f"intraday bar, {last[day]:g}. The close may be mistyped, or bars may be missing."
            )
    beyond = np.fmax(close / bars["high"], bars["low"] / close) - 1
    for day in bars.index[beyond > LEAST_GAP / 2]:
        low, high = bars.loc[day, ["low", "high"]]
        found[day] = (
            f"The close of {day:%F}, {close[day]:g}, is outside that day's range of {low:g} to "
            f"{high:g}. It may be mistyped."
        )
    return _sentences(found)


def _copies(quotes: pd.DataFrame) -> pd.Series:
    """Thin contracts do repeat their prices, but never nearly all of a chain at once."""
    quotes = quotes.sort_values("date", kind="stable")
    days = pd.DatetimeIndex(quotes["date"].unique())
    quotes = quotes.assign(day=days.get_indexer(pd.DatetimeIndex(quotes["date"])))
    before = quotes.groupby(["expiry", "strike", "type"])[["day", "price"]].shift()
    # Prices of a tick or two sit still for weeks.
    compared = (before["day"] == quotes["day"] - 1) & (quotes["price"] > 1e-3 * quotes["spot"])
    same = (before["price"] == quotes["price"])[compared].groupby(quotes["day"])
    copied = same.mean()[same.size() >= LEAST_QUOTES].loc[lambda share: share >= COPIED_SHARE]
    return _sentences(
        {
            days[i]: f"The options of {days[i]:%F} look like a copy of those of {days[i - 1]:%F}: "
            f"{share:.0%} of the prices are the same."
            for i, share in zip(copied.index, copied, strict=True)
        }
    )


def _stray_forwards(market: Market, quotes: pd.DataFrame) -> pd.Series:
    """A stale chain or a wrong close shifts ln(forward / close) alike for every expiry."""
    near = quotes[quotes.groupby("date")["expiry"].rank(method="dense") <= EXPIRIES]
    days = pd.DatetimeIndex(near["date"].unique()).sort_values()
    bare = Market(near, market.underlying, market.calendar)
    smiles = fit_smiles(scaled_quotes(bare, days))
    slices = pd.DataFrame({k: getattr(smiles, k) for k in ("date", "expiry", "tau", "basis")})
    basis, tau = (slices.pivot(index="date", columns="expiry", values=k) for k in ("basis", "tau"))
    # The median keeps one faulty day from casting doubt on the next.
    carry = (basis / tau).shift().rolling(RECENT, 1).median()
    gap = (basis - carry * tau).median(axis=1)
    found = {
        day: f"The options of {day:%F} imply a forward that is {_apart(size)} what that day's "
        f"close and the last days' carry give. The chain may be stale, or a close mistyped."
        for day, size in _unusual(gap).items()
    }
    for day in gap.index[gap.isna()]:
        known = basis.loc[day].notna()
        if known.sum() > 1:
            size = np.polyfit(tau.loc[day, known], basis.loc[day, known], 1)[1]
            if abs(size) > FIRST_DAY_GAP:
                found[day] = (
                    f"The options of {day:%F} imply a spot that is {_apart(size)} that day's "
                    "close. The chain may be stale, or the close mistyped."
                )
    return _sentences(found)


def _unusual(gap: pd.Series) -> pd.Series:
    usual = gap.abs().shift().rolling(MEMORY, RECENT).median()
    return gap[gap.abs() > np.fmax(LEAST_GAP, TIMES_USUAL * usual)]


def _apart(log_ratio: float) -> str:
    return f"{abs(np.expm1(log_ratio)):.1%} {'above' if log_ratio > 0 else 'below'}"


def _sentences(found: dict) -> pd.Series:
    dates = pd.DatetimeIndex(list(found), name="date").as_unit("ns")
    return pd.Series(list(found.values()), dates, dtype=object)
