"""The desk's baseline: yesterday's smile and parity forward, moved to today's spot."""

import numpy as np
import pandas as pd

from gpricing.black import Array, black
from gpricing.market.tables import Market
from gpricing.surface.smile.fit import fit_smiles, scaled_quotes, source_days, ticks


def yesterday_smile(market: Market, quotes: pd.DataFrame) -> Array:
    """Price ``date, expiry, strike, type, spot, tau, rate`` from the last earlier day with quotes.

    Each expiry keeps its carry rate, and its implied volatility at fixed ln(K/F) / sqrt(tau).
    A newly listed expiry interpolates its neighbours' basis and total variance, or takes the
    nearest one's rates. No price is below a tick. It is NaN where no earlier day has quotes.
    """
    prices = np.full(len(quotes), np.nan)
    quoted = source_days(market)
    earlier = quoted.searchsorted(quotes["date"]) - 1
    known = earlier >= 0
    if not known.any():
        return prices
    quotes, source = quotes[known], quoted[earlier[known]]
    smiles = fit_smiles(scaled_quotes(market, source.unique()))

    # The slices of the source day on either side of each expiry; the same one beyond the ends.
    first = np.searchsorted(smiles.date, source.to_numpy(), side="left")
    last = np.searchsorted(smiles.date, source.to_numpy(), side="right") - 1
    slices = pd.MultiIndex.from_arrays([smiles.date, smiles.expiry])
    after = slices.get_indexer(pd.MultiIndex.from_arrays([source, quotes["expiry"]]), "bfill")
    after = np.where(after < 0, len(slices), after)
    low, high = np.clip(after - 1, first, last), np.clip(after, first, last)
    then = (quotes["expiry"].to_numpy() - source.to_numpy()) / (smiles.expiry - smiles.date)[high]
    then = np.clip(then * smiles.tau[high], smiles.tau[low], smiles.tau[high])
    share = (then - smiles.tau[low]) / np.maximum(smiles.tau[high] - smiles.tau[low], 1e-9)

    def yearly(at_low: Array, at_high: Array) -> Array:
        return (at_low + share * (at_high - at_low)) / then

    tau, spot, strike = (quotes[name].to_numpy(dtype=float) for name in ("tau", "spot", "strike"))
    forward = spot * np.exp(yearly(smiles.basis[low], smiles.basis[high]) * tau)
    moneyness = np.log(strike / forward) / np.sqrt(tau)
    variance = yearly(*(smiles.volatility(i, moneyness) ** 2 * smiles.tau[i] for i in (low, high)))
    sign = np.where(quotes["type"] == "call", 1.0, -1.0)
    value = black(forward, strike, np.sqrt(variance * tau), sign)[0]
    value *= np.exp(-quotes["rate"].to_numpy(dtype=float) * tau)
    prices[known] = np.maximum(value, ticks(market, source.unique())[source].to_numpy())
    return prices
