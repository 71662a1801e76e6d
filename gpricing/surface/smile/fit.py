"""One forward and one smooth smile for each day and expiry, fitted robustly to stale closes.

Calls and puts are fitted together in price space, so parity sets the forward and no price has to
be inverted: a close below intrinsic value is one more outlier. Every amount is over the spot.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpricing.black import Array, black
from gpricing.market.tables import Market
from gpricing.signals.rates import rates_to_expiry
from gpricing.units import DAYS_PER_YEAR

DEGREE = 4
ITERATIONS = 8
LEAST_QUOTES = 6
# A chain that reaches less far than this share of the day before's was cut short.
LEAST_REACH = 1 / 3
# Over the spot. A day with very few prices shows no true tick.
LARGEST_TICK = 5e-4
# Precision of the prior on the basis, the level and each higher power: thin slices come out flat.
RIDGE = np.array([10.0, 0.01, 0.3, 0.1, 0.3, 0.3])
# The most that a step may move the basis, and the log volatility.
STEP_LIMIT = np.array([0.02] + [0.5] * (DEGREE + 1))


def source_days(market: Market) -> pd.DatetimeIndex:
    """The quoted days, less those that lack the later expiries which the day before had.

    One short expiry's carry and smile say little of a year out, so an older whole chain is better.
    """
    slices = _fittable(market.quotes[["date", "expiry"]])
    last = slices.groupby("date")["expiry"].max()
    days = pd.DatetimeIndex(last.index)
    return days[~(last - days < LEAST_REACH * (last.shift() - days))]


def _fittable(quotes: pd.DataFrame) -> pd.DataFrame:
    """Expiries with few quotes are left out, unless the day has no better ones."""
    size = quotes.groupby(["date", "expiry"])["expiry"].transform("size")
    return quotes[size >= size.groupby(quotes["date"]).transform("max").clip(upper=LEAST_QUOTES)]


def scaled_quotes(market: Market, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """These days' quotes over their spot, undiscounted, each with the ``noise`` expected of it."""
    quotes = _fittable(market.quotes[market.quotes["date"].isin(dates)])
    quotes = quotes.sort_values(["date", "expiry", "strike", "type"])
    days = (quotes["expiry"] - quotes["date"]).dt.days.to_numpy()
    tau = days / DAYS_PER_YEAR
    # Rates that begin on the first day priced also serve the quoted days just before it.
    first_curve = None if market.rates is None else market.rates["date"].min()
    growth = rates_to_expiry(market, quotes["date"].clip(lower=first_curve), days) * tau
    price = quotes["price"] / quotes["spot"] * np.exp(growth)
    # A contract that seldom trades closed longer ago. Only volume relative to the day counts.
    usual = quotes["volume"].where(quotes["volume"] > 0).groupby(quotes["date"]).transform("median")
    activity = (quotes["volume"] / usual).fillna(1).clip(0.01, 10)
    return pd.DataFrame(
        {
            "date": quotes["date"],
            "expiry": quotes["expiry"],
            "tau": tau,
            "growth": growth,
            "strike": quotes["strike"] / quotes["spot"],
            "sign": np.where(quotes["type"] == "call", 1.0, -1.0),
            "price": price,
            "activity": activity,
            "noise": (2e-5 + 1e-2 * price**0.75) * activity**-0.25,
            "spread": (quotes["ask"] - quotes["bid"]) / quotes["spot"],
        }
    ).reset_index(drop=True)


def ticks(market: Market, dates: pd.DatetimeIndex) -> pd.Series:
    """Each day's tick: the least step between its prices, counting up from 0."""
    quotes = market.quotes.loc[market.quotes["date"].isin(dates), ["date", "price", "spot"]]
    quotes = quotes.sort_values(["date", "price"])
    step = quotes.groupby("date")["price"].diff().fillna(quotes["price"])
    step = step.where(step > 1e-9 * quotes["price"]).clip(upper=LARGEST_TICK * quotes["spot"])
    return step.groupby(quotes["date"]).min()


def robust_weights(residual: Array, noise: Array, iteration: int) -> Array:
    """Reweighting for a loss that is absolute at first, and then ignores far outliers."""
    spread = 1 + (residual / noise) ** 2
    return (spread**-0.5 if iteration < 4 else spread**-0.75) / noise**2


@dataclass(frozen=True)
class Smiles:
    """Fitted slices, sorted by date and expiry.

    Attributes:
        basis: ln(F / spot).
        coefficients: ln(volatility) as a polynomial in a squashed ln(K/F) / sqrt(tau).
        scale: The rough volatility that standardises that argument.
        span: Its least and greatest quoted value. The smile is flat beyond.
    """

    date: NDArray[np.datetime64]
    expiry: NDArray[np.datetime64]
    tau: Array
    basis: Array
    coefficients: Array
    scale: Array
    span: Array

    def volatility(self, rows: NDArray[np.intp], moneyness: Array) -> Array:
        """Implied volatility of some slices at ln(K/F) / sqrt(tau)."""
        x = np.clip(_squash(moneyness / self.scale[rows]), *self.span[rows].T)
        return np.exp((_powers(x) * self.coefficients[rows]).sum(-1))


def fit_smiles(quotes: pd.DataFrame) -> Smiles:
    """Fit all slices of :func:`scaled_quotes` at once. No slice affects another."""
    row = quotes.groupby(["date", "expiry"]).ngroup().to_numpy()
    first = np.flatnonzero(np.diff(row, prepend=-1))
    tau, strike, sign, price, noise = (
        quotes[name].to_numpy() for name in ("tau", "strike", "sign", "price", "noise")
    )
    basis, deviation = _first_guess(quotes.assign(row=row))
    scale = deviation / np.sqrt(tau[first])
    prior = np.column_stack([basis, np.log(scale), np.zeros((len(first), DEGREE))])
    fitted = prior.copy()
    for iteration in range(ITERATIONS):
        x = _squash((np.log(strike) - fitted[row, 0]) / deviation[row])
        powers = _powers(x)
        total = np.exp((powers * fitted[row, 1:]).sum(-1)) * np.sqrt(tau)
        value, by_basis, vega = black(np.exp(fitted[row, 0]), strike, total, sign)
        slopes = np.column_stack([by_basis, (vega * total)[:, None] * powers])
        weighted = slopes * robust_weights(price - value, noise, iteration)[:, None]
        curvature = np.add.reduceat(weighted[:, :, None] * slopes[:, None], first) + np.diag(RIDGE)
        pull = np.add.reduceat(weighted * (price - value)[:, None], first)
        step = np.linalg.solve(curvature, (pull - RIDGE * (fitted - prior))[..., None])[..., 0]
        fitted += step / np.maximum(np.abs(step / STEP_LIMIT).max(-1, keepdims=True), 1)
    return Smiles(
        date=quotes["date"].to_numpy()[first],
        expiry=quotes["expiry"].to_numpy()[first],
        tau=tau[first],
        basis=fitted[:, 0],
        coefficients=fitted[:, 1:],
        scale=scale,
        span=np.column_stack([np.minimum.reduceat(x, first), np.maximum.reduceat(x, first)]),
    )


def _first_guess(quotes: pd.DataFrame) -> tuple[Array, Array]:
    """Each slice's basis by median parity, and its deviation from straddles near the money."""
    pairs = quotes.assign(signed=quotes["sign"] * quotes["price"]).groupby(["row", "strike"])
    gaps = pairs["signed"].sum()[(pairs.size() == 2) & (pairs["sign"].sum() == 0)].reset_index()
    parity = (gaps["signed"] + gaps["strike"]).groupby(gaps["row"]).median()
    carried = np.exp(quotes.groupby("row")["growth"].first())
    forward = parity[parity > 0].reindex(carried.index).fillna(carried).to_numpy()
    gain = 1 - quotes["strike"] / forward[quotes["row"]]
    half_straddle = quotes["price"] / forward[quotes["row"]] - quotes["sign"] * gain / 2
    near = gain.abs().groupby(quotes["row"]).rank(method="first") <= 4
    typical = half_straddle[near].groupby(quotes["row"][near]).median().to_numpy()
    return np.log(forward), np.sqrt(2 * np.pi) * np.clip(typical, 1e-4, 1)


def _squash(deviations: Array) -> Array:
    return deviations / np.sqrt(25 + deviations**2)


def _powers(x: Array) -> Array:
    return np.vander(x, DEGREE + 1, increasing=True)
