from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gpricing.market.calendar import TradingCalendar
from gpricing.market.simulated import simulate_market
from gpricing.market.tables import QUOTE_COLUMNS, Market


@pytest.fixture(scope="session")
def market():
    return simulate_market(seed=3, n_days=40)


@pytest.fixture(scope="session")
def quote_days(market):
    return pd.DatetimeIndex(market.quotes["date"].unique())


@pytest.fixture(scope="session")
def market_of():
    """A market with no options, from columns of the underlying on days from 2022-03-01."""
    calendar = TradingCalendar()

    def build(dates=None, **columns):
        if dates is None:
            dates = calendar.sessions("2022-03-01", "2026-01-01")[: len(columns["close"])]
        prices = {name: columns.pop(name, np.nan) for name in ("open", "high", "low", "close")}
        index = pd.DatetimeIndex(dates, name="date")
        underlying = pd.DataFrame({**prices, "volume": np.nan}, index=index, dtype=float)
        return replace(Market(pd.DataFrame(columns=QUOTE_COLUMNS), underlying, calendar), **columns)

    return build
