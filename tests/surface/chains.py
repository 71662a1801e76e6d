"""Chains whose right answer is known."""

import numpy as np
import pandas as pd

from gpricing.black import black_price
from gpricing.market.calendar import TradingCalendar
from gpricing.market.tables import Market

DATE = pd.Timestamp("2024-01-02").as_unit("ns")
SPOT, RATE, DIVIDEND = 100.0, 0.04, 0.015


def flat(forward, strike, years, is_call, sigma=0.2):
    return black_price(forward, strike, years, sigma, is_call)


def displaced(forward, strike, years, is_call):
    """X + 1 is lognormal at 12%, so the local volatility of X = S / F is 0.12 (1 + 1 / X)."""
    return black_price(2 * forward, strike + forward, years, 0.12, is_call)


def jumpy(forward, strike, years, is_call, sigma=0.15, jump=-0.12, rate=0.6):
    """Merton's model."""
    total, weight = 0, np.exp(-rate * years)
    for n in range(25):
        shifted = forward * np.exp(n * jump - rate * years * np.expm1(jump))
        deviation = np.sqrt(sigma**2 + n * jump**2 / years)
        total = total + weight * black_price(shifted, strike, years, deviation, is_call)
        weight = weight * rate * years / (n + 1)
    return total


def worth(model, strike, years, is_call):
    forward = SPOT * np.exp((RATE - DIVIDEND) * years)
    return np.exp(-RATE * years) * model(forward, strike, years, is_call)


def chain(model=jumpy, days=(14, 45, 120, 365), n_strikes=21, half_spread=0.02, width=0.2):
    """Calls and puts from 3.5 deviations of ``width`` below the spot to 2.5 above."""
    day, z, is_call = np.meshgrid(days, np.linspace(-3.5, 2.5, n_strikes), [1, 0], indexing="ij")
    years, is_call = day.ravel() / 365, is_call.ravel() == 1
    strike = (SPOT * np.exp(z.ravel() * width * np.sqrt(years))).round(4)
    price = worth(model, strike, years, is_call)
    return pd.DataFrame(
        {
            "date": DATE,
            "expiry": DATE + pd.to_timedelta(day.ravel(), unit="D"),
            "strike": strike,
            "type": np.where(is_call, "call", "put"),
            "price": price,
            "spot": SPOT,
            "volume": np.nan,
            "bid": np.maximum(price - half_spread, 0),
            "ask": price + half_spread,
        }
    )


def market_of(quotes, calendar="24/7", **others):
    close = pd.DataFrame({"close": [SPOT]}, index=pd.DatetimeIndex([DATE]))
    kind = "mid" if quotes["ask"].notna().any() else "close"
    return Market(quotes, close, TradingCalendar(calendar), price_column=kind, **others)
