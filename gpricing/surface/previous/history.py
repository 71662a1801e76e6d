"""Each expiry's forward and smile on recent days, and what they say of the next day's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpricing.black import Array, black
from gpricing.market.tables import Market
from gpricing.surface.previous.parity import implied_rate, parity_evidence
from gpricing.surface.previous.rows import day_columns, smile_shapes
from gpricing.surface.previous.sessions import session_time
from gpricing.surface.smile.fit import Smiles, fit_smiles, scaled_quotes
from gpricing.units import DAYS_PER_YEAR, TRADING_DAYS_PER_YEAR

# Sessions that are averaged to tell a lasting move from one day's noise, and two half-lives.
MEMORY, FAST, SLOW = 12, 1.5, 8.0
# Large chains are thinned to about this many strikes a day, but no expiry below the second number.
MOST_STRIKES, FEWEST_STRIKES = 300, 16
# A mid is off by about this share of its spread.
SPREAD_NOISE = 0.25
SHAPES = ["carry", "level", "skew", "curvature"]
Columns = dict[str, Array]


@dataclass(frozen=True)
class History:
    """Some quoted days, fitted one expiry at a time.

    Attributes:
        quotes: From :func:`scaled_quotes`, with each one's row of ``slices``.
        slices: A row for each day and expiry, in order. ``day`` counts in ``days``.
        evidence: Each day's :func:`parity_evidence`; 0 where the folder has its own rates.
        noise: Each day's errors of the fit over their usual size, out of the money and in it.
    """

    market: Market
    days: pd.DatetimeIndex
    quotes: pd.DataFrame
    slices: pd.DataFrame
    evidence: Array
    noise: Array

    @classmethod
    def of(cls, market: Market, days: pd.DatetimeIndex) -> "History":
        quotes = _thinned(scaled_quotes(market, days))
        if market.price_column == "mid":
            quotes["noise"] = np.hypot(quotes["noise"], SPREAD_NOISE * quotes["spread"].fillna(0))
        evidence = parity_evidence(quotes, days) * (market.rates is None or market.rates.empty)
        rate = implied_rate(evidence)[days.get_indexer(pd.DatetimeIndex(quotes["date"]))]
        quotes["slice"] = quotes.groupby(["date", "expiry"]).ngroup()
        undiscounted = quotes.assign(price=quotes["price"] * np.exp(rate * quotes["tau"]))
        smiles = fit_smiles(undiscounted)
        by_slice = quotes.groupby("slice")
        time = session_time(market.calendar, smiles.date, smiles.expiry)
        # An expiry with no session left has no volatility, and is never carried to a later day.
        time = np.maximum(time, 0.5 / TRADING_DAYS_PER_YEAR)
        _, level, skew, curvature = smile_shapes(smiles).T
        growth = by_slice["growth"].first().to_numpy()
        slices = pd.DataFrame(
            {
                "day": days.get_indexer(pd.DatetimeIndex(smiles.date)),
                "expiry": smiles.expiry,
                "tau": smiles.tau,
                "time": time,
                "growth": growth,
                "carry": (smiles.basis - growth) / time,
                "level": level + np.log(smiles.tau / time) / 2,
                "skew": skew,
                "curvature": curvature,
                "size": by_slice.size().to_numpy(),
                "volume": by_slice["activity"].sum().to_numpy(),
            }
        )
        session = market.calendar.count(days[:1].repeat(len(days)), days)
        slices["session"] = session[slices["day"]]
        return cls(market, days, quotes, _with_gaps(slices), evidence, _noise(undiscounted, smiles))

    def carried(self, sources: np.ndarray, dates: pd.DatetimeIndex) -> Columns:
        """The expiries of ``days[sources[i]]`` that have a session left after ``dates[i]``.

        ``pair`` is i, and ``slice`` the row of ``slices``. Day columns repeat for each expiry.
        """
        pairs = pd.DataFrame({"pair": np.arange(len(dates)), "day": sources, "date": dates})
        table = pairs.merge(self.slices.rename_axis("slice").reset_index(), on="day")
        date, expiry = table.pop("date").to_numpy(), table.pop("expiry").to_numpy()
        table = table.rename(columns={"time": "time_then", "tau": "tau_then"})
        table["time"] = session_time(self.market.calendar, date, expiry)
        table["tau"] = (expiry - date) / np.timedelta64(DAYS_PER_YEAR, "D")
        table = table[table["time"] > 0].sort_values(["pair", "slice"])
        # Of two expiries with no session between them, the first stands for both.
        table = table.drop_duplicates(["pair", "time"])
        columns = {name: column.to_numpy() for name, column in table.items()}
        days = day_columns(self.market, dates, self.days[sources])
        close = np.log(self.market.underlying["close"]).diff()
        days["move"] = close.reindex(dates).fillna(0).to_numpy() + days["missed_return"]
        days["source_return"] = close.reindex(self.days[sources]).fillna(0).to_numpy()
        reopening = self.market.calendar.next_session(dates + pd.Timedelta(days=1))
        days["eve"] = ((reopening - dates).days > 1).astype(float)
        del days["level"]
        columns |= {name: column[columns["pair"]] for name, column in days.items()}
        return columns | _across_expiries(columns)


def _thinned(quotes: pd.DataFrame) -> pd.DataFrame:
    """Every n-th strike, so that the work of a day is bounded. Both sides of a strike stay."""
    terms = quotes[["date", "expiry", "strike"]]
    is_new = (terms != terms.shift()).any(axis=1)
    by_slice = is_new.groupby([quotes["date"], quotes["expiry"]])
    stride = np.ceil(is_new.groupby(quotes["date"]).transform("sum") / MOST_STRIKES)
    stride = np.minimum(stride, np.maximum(by_slice.transform("sum") // FEWEST_STRIKES, 1))
    return quotes[(by_slice.cumsum() - 1) % stride == 0].reset_index(drop=True)


def _noise(quotes: pd.DataFrame, smiles: Smiles) -> Array:
    row, strike, sign, price = (quotes[c].to_numpy() for c in ("slice", "strike", "sign", "price"))
    forward, root = np.exp(smiles.basis[row]), np.sqrt(smiles.tau[row])
    deviation = root * smiles.volatility(row, np.log(strike / forward) / root)
    error = np.abs(black(forward, strike, deviation, sign)[0] - price) / (2e-5 + 1e-2 * price**0.75)
    by_side = pd.Series(error).groupby([quotes["date"], sign * (forward - strike) > 0])
    table = by_side.quantile(0.85).unstack().reindex(columns=[False, True])
    return table.ffill(axis=1).bfill(axis=1).clip(0.02, 50).to_numpy() / 2


def _with_gaps(slices: pd.DataFrame) -> pd.DataFrame:
    """Add each shape's recent means less its value, and its change since the session before."""
    shapes, session = slices[SHAPES].to_numpy(), slices["session"].to_numpy()
    row = pd.Series(np.arange(len(slices))).groupby(slices["expiry"])
    earlier = np.column_stack([row.shift(lag, fill_value=-1) for lag in range(MEMORY)])
    age = np.where(earlier >= 0, session[:, None] - session[earlier], MEMORY)
    gaps = np.where((age < MEMORY)[..., None], shapes[earlier] - shapes[:, None], 0)
    added = {"change": -gaps[:, 1] * (age[:, 1:2] == 1)}
    for name, half_life in (("gap", FAST), ("slow_gap", SLOW)):
        weights = (age < MEMORY) * 0.5 ** (age / half_life)
        added[name] = (weights[..., None] * gaps).sum(1) / weights.sum(1, keepdims=True)
    named = {f"{s}_{name}": x[:, i] for name, x in added.items() for i, s in enumerate(SHAPES)}
    return slices.assign(**named, before=np.where(age[:, 1] == 1, earlier[:, 1], -1))


def _across_expiries(c: Columns) -> Columns:
    """What an expiry's columns say beside those of the same day's other expiries."""
    pair, time, then = c["pair"].astype(int), c["time"], c["time_then"]
    first, last = np.searchsorted(pair, pair), np.searchsorted(pair, pair, "right")
    row = np.arange(len(pair))

    def total(values: Array) -> Array:
        return np.bincount(pair, values).astype(float)[pair]

    def mean(values: Array, weights: Array) -> Array:
        return total(weights * values) / total(weights)

    def bend(values: Array) -> Array:
        """The line through an expiry's neighbours, in the root of time, less its own value."""
        low, high = np.maximum(row - 1, first), np.minimum(row + 1, last - 1)
        low, high = np.where(low == row, high, low), np.where(high == row, low, high)
        root = np.sqrt(time)
        share = np.divide(root - root[low], root[high] - root[low], 0 * root, where=high > low)
        return values[low] + share * (values[high] - values[low]) - values

    traded = c["volume"] / total(c["volume"])
    near_a_month = traded * np.exp(-np.abs(np.log(12 * time)))
    daily = np.exp(mean(c["level"], near_a_month)) / np.sqrt(TRADING_DAYS_PER_YEAR)
    # A level moves less the further out it is. Over this, its changes are of one size.
    reach = (12 * time + 0.15) ** -0.4
    # Had the days since the source passed at the nearest expiry's rates, not at each one's own.
    passed = (then - time) / time
    own = {
        "basis": c["carry"] * time / daily,
        "basis_roll": (c["carry"] - c["carry"][first]) * (then - time) / daily,
        "basis_bend": bend(c["carry"]) * time / daily,
        "level_roll": np.tanh(passed * -np.expm1(2 * (c["level"][first] - c["level"]))) / reach,
        "level_bend": bend(c["level"]) / reach,
        "skew_bend": bend(c["skew"]),
    }
    for name in ("gap", "slow_gap", "change"):
        own[f"basis_{name}"] = c[f"carry_{name}"] * time / daily
        own[f"level_{name}"] = c[f"level_{name}"] / reach
    # What the busiest expiries share is news. What one has alone is noise.
    shared = {f"shared_{name}": mean(values, traded) for name, values in own.items()}
    return (
        own
        | shared
        | {
            "daily": daily,
            "reach": reach,
            "traded": traded,
            "share": c["size"] / total(c["size"]),
            "activity": np.log(traded * (last - first)),
            "busy": np.log(time / then * c["tau_then"] / c["tau"]),
            "shared_skew": mean(c["skew"], near_a_month),
            "slope": mean(c["level"], traded * time) - mean(c["level"], traded / time),
        }
    )
