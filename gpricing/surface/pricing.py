"""A table of contracts, priced on a surface with Greeks."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpricing.black import Array, black_vega, implied_volatility
from gpricing.errors import DataError
from gpricing.market.contracts_to_price import wanted_quotes
from gpricing.market.tables import CONTRACT_COLUMNS, Market
from gpricing.units import DAYS_PER_YEAR, VOLATILITY_POINT

if TYPE_CHECKING:
    from gpricing.surface.surface import Surface

OUTPUT_COLUMNS = (
    *CONTRACT_COLUMNS,
    *("price", "delta", "gamma", "vega", "theta", "implied_vol", "hedge_delta", "black_vega"),
    *("spot", "forward", "discount", "extrapolated", "outside", "decay"),
)
_OUTSIDE = pd.Index(["", "moneyness", "expiry", "moneyness expiry"])
# Contracts priced at once, so that the work arrays stay in the processor's cache.
_BLOCK = 16384


def price_table(surface: "Surface", quotes: pd.DataFrame) -> pd.DataFrame:
    rows = _contracts(surface, quotes)
    days = (rows["expiry"] - surface.date).dt.days.to_numpy()
    strike, spot = rows["strike"].to_numpy(), rows["spot"].to_numpy()
    terms = strike, days, (rows["type"] == "call").to_numpy(), spot
    starts = range(0, max(len(rows), 1), _BLOCK)
    blocks = [_figures(surface, *(term[i : i + _BLOCK] for term in terms)) for i in starts]
    figures = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    code = _outside(surface.reach, strike / spot, days / DAYS_PER_YEAR)
    rows = rows.assign(**figures, extrapolated=code > 0, outside=_OUTSIDE.take(code))
    table = rows[list(OUTPUT_COLUMNS)].set_axis(quotes.index)
    table.attrs["notes"] = list(surface.notes)
    return table


def greeks(
    surface: "Surface", strike: Array, years: Array, is_call: np.ndarray, spot: Array
) -> dict[str, Array]:
    """Delta and gamma carry the smile along with the spot, and vega lifts every implied volatility.

    Theta is the slope along today's term structure, on the contract's last day.
    """
    growth, drift = surface.carry.growth_at(years)
    interest, rate = surface.carry.interest_at(years)
    forward, discount = spot * np.exp(growth), np.exp(-interest)
    k, unit, is_live = strike / forward, discount * forward, years > 0
    law = surface.law_at(k, years)
    parity = is_call.astype(float) - (k > 1)
    price = unit * (law.price + parity * (1 - k))
    settled = np.where(k == 1, 0, parity)
    exposure = unit * np.where(is_live, law.price - k * law.slope + parity, settled)
    ageing = unit * law.growth * surface.timeline.pace(years) + drift * exposure - rate * price
    sigma = implied_volatility(law.price, 1.0, k, years, k > 1)
    vega = VOLATILITY_POINT * black_vega(forward, strike, years, sigma, discount)
    return {
        "price": price,
        "delta": exposure / spot,
        "gamma": np.where(is_live, unit * (k / spot) ** 2 * law.density, 0),
        "vega": np.nan_to_num(vega),
        "theta": np.where(is_live, -ageing / DAYS_PER_YEAR, 0),
        "implied_vol": sigma,
        "hedge_delta": exposure / spot,
        "black_vega": vega,
        "forward": forward,
        "discount": discount,
    }


def _figures(
    surface: "Surface", strike: Array, days: Array, is_call: np.ndarray, spot: Array
) -> dict[str, Array]:
    figures, scale = (
        greeks(surface, strike, days / DAYS_PER_YEAR, is_call, spot),
        spot / surface.spot,
    )
    sooner = surface.value(strike / scale, np.maximum(days - 1, 0) / DAYS_PER_YEAR, is_call)
    return figures | {"decay": np.where(days > 0, scale * sooner - figures["price"], 0)}


def _contracts(surface: "Surface", quotes: pd.DataFrame) -> pd.DataFrame:
    if isinstance(quotes, pd.DataFrame):
        if "date" not in quotes:
            quotes = quotes.assign(date=surface.date)
        elif isinstance(dates := quotes["date"], pd.Series):
            given = pd.Index(dates.unique()).astype(str).str[:10]
            days = pd.to_datetime(given, format="ISO8601", errors="coerce").dropna()
            if len(others := days[days != surface.date]):
                raise DataError(
                    f"quotes: the date {others[0]:%Y-%m-%d} is not the surface's, "
                    f"{surface.date:%Y-%m-%d}. A surface prices at one day's close."
                )
    close = pd.DataFrame({"close": [surface.spot]}, index=pd.DatetimeIndex([surface.date]))
    market = Market(pd.DataFrame(), close, surface.calendar, product=surface.product)
    return wanted_quotes(quotes, market)


def _outside(reach: Array, moneyness: Array, years: Array) -> np.ndarray:
    """Each contract's position in ``_OUTSIDE``."""
    if not len(reach):
        return np.zeros(len(years), dtype=int)
    low, high = (np.interp(years, reach[:, 0], edge) for edge in reach.T[1:])
    is_far = (moneyness < low * (1 - 1e-9)) | (moneyness > high * (1 + 1e-9))
    return (is_far & (years > 0)) + 2 * (years > reach[-1, 0] + 1e-9)
