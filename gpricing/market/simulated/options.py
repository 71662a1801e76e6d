"""The simulated market's option chain: a skewed surface with a carry and no static arbitrage."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpricing.black import black
from gpricing.market.calendar import TradingCalendar
from gpricing.market.tables import QUOTE_COLUMNS

Floats = NDArray[np.float64]

RATE = 0.025
DIVIDEND_YIELD = 0.045
TICK = 0.2
# As a share of the price, rounded up to whole ticks.
HALF_SPREAD = 0.005
STRIKE_STEP = 100
STRIKES_EACH_SIDE = 6
# Gatheral and Jacquier's SSVI has no butterfly arbitrage while η (1 + |ρ|) ≤ 2.
SSVI_RHO = -0.5
SSVI_ETA = 0.6


def list_contracts(spot: pd.Series, calendar: TradingCalendar) -> pd.DataFrame:
    """Each day's ``date, expiry, strike, type, spot``: two monthly expiries, then two quarterly."""
    dates = pd.DatetimeIndex(spot.index)
    fridays = pd.date_range(dates[0], dates[-1] + pd.DateOffset(months=10), freq="WOM-3FRI")
    expiries = calendar.next_session(fridays)
    quarterly = np.flatnonzero(fridays.month % 3 == 0)
    front = expiries.searchsorted(dates, side="right")
    back = np.searchsorted(quarterly, front + 2)
    listed = np.column_stack([front, front + 1, quarterly[back], quarterly[back + 1]])
    day, term, offset, side = np.indices((*listed.shape, 2 * STRIKES_EACH_SIDE + 1, 2)).reshape(
        4, -1
    )
    level = spot.to_numpy()[day]
    contracts = pd.DataFrame(
        {
            "date": dates[day],
            "expiry": expiries[listed[day, term]].as_unit("ns"),
            "strike": (np.round(level / STRIKE_STEP) + offset - STRIKES_EACH_SIDE) * STRIKE_STEP,
            "type": np.array(["call", "put"])[side],
            "spot": level,
        }
    )
    return contracts[contracts["strike"] > 0]


def quote_contracts(contracts: pd.DataFrame, tau: Floats, atm_variance: Floats) -> pd.DataFrame:
    """Price on the SSVI smile of each total variance θ, to the tick, and drop worthless rows."""
    strike = contracts["strike"].to_numpy()
    forward = contracts["spot"].to_numpy() * np.exp((RATE - DIVIDEND_YIELD) * tau)
    k = np.log(strike / forward)
    slope = k * SSVI_ETA / np.sqrt(atm_variance * (1 + atm_variance))
    smile = (1 + SSVI_RHO * slope + np.sqrt((slope + SSVI_RHO) ** 2 + 1 - SSVI_RHO**2)) / 2
    deviation = np.sqrt(atm_variance * smile)
    sign = np.where(contracts["type"] == "call", 1, -1)
    d1 = deviation / 2 - k / deviation
    value = black(forward, strike, deviation, sign)[0]
    price = (np.round(np.exp(-RATE * tau) * value / TICK) * TICK).round(1)
    half_spread = np.ceil(HALF_SPREAD * price / TICK) * TICK
    quotes = contracts.assign(
        price=price,
        volume=np.ceil(2000 * np.exp(-(d1**2) / 2)),
        bid=(price - half_spread).round(1),
        ask=(price + half_spread).round(1),
    )
    return quotes.loc[price >= TICK, [*QUOTE_COLUMNS, "bid", "ask"]].reset_index(drop=True)
