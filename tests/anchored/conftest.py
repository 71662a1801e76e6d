from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import norm

from gpricing.features import describe_days, describe_quotes, make_batch
from gpricing.market.calendar import TradingCalendar
from gpricing.market.simulated import simulate_market
from gpricing.market.tables import Market
from gpricing.models.anchored import Anchored

EXPIRIES = ("2022-03-18", "2022-04-15", "2022-06-17")


def known_price(spot, strike, tau, is_call):
    """Black's formula at a carry of -4% and a volatility that is linear in ln(K/F) / sqrt(tau)."""
    forward = spot * np.exp(-0.04 * tau)
    deviation = (0.2 - 0.05 * np.log(strike / forward) / np.sqrt(tau)) * np.sqrt(tau)
    d1 = np.log(forward / strike) / deviation + deviation / 2
    call = forward * norm.cdf(d1) - strike * norm.cdf(d1 - deviation)
    return np.where(is_call, call, call - forward + strike)


@pytest.fixture(scope="session")
def known_market():
    """Make a market whose smile and carry never change, while its spot moves."""

    def make(expiries=EXPIRIES, n_days=6):
        calendar = TradingCalendar()
        dates = calendar.sessions("2022-02-14", "2022-03-17")[:n_days]
        close = pd.Series(100 * np.exp(0.01 * np.sin(2.0 * np.arange(n_days))), dates)
        quotes = pd.MultiIndex.from_product(
            [
                dates,
                pd.DatetimeIndex(expiries).as_unit("ns"),
                np.arange(88.0, 113, 2),
                ["call", "put"],
            ],
            names=["date", "expiry", "strike", "type"],
        ).to_frame(index=False)
        spot, tau = quotes["date"].map(close), (quotes["expiry"] - quotes["date"]).dt.days / 365
        price = known_price(spot, quotes["strike"], tau, quotes["type"] == "call")
        quotes = quotes.assign(price=price, spot=spot, volume=np.nan)
        underlying = close.to_frame("close").reindex(columns=["open", "high", "low", "close"])
        return Market(quotes, underlying.assign(volume=np.nan), calendar)

    return make


@pytest.fixture(scope="session")
def market():
    return simulate_market(n_days=24)


@pytest.fixture(scope="session")
def whole_batch():
    def make(market):
        dates = pd.DatetimeIndex(market.quotes["date"].unique())
        days = describe_days(market, dates, 252, previous_surface=True)
        return make_batch(describe_quotes(market, market.quotes), dates, days)

    return make


@pytest.fixture(scope="session")
def surface_batch(market, whole_batch):
    """Its first day has no previous surface."""
    return whole_batch(market)


@pytest.fixture(scope="session", params=["forecast", "surface"])
def batch(request, surface_batch):
    days = surface_batch.days
    blind = replace(surface_batch, days=replace(days, surface=days.surface[:, :0]))
    return surface_batch if request.param == "surface" else blind


@pytest.fixture(scope="session")
def make_model():
    """A model fitted to a batch's scales; with ``spread``, all its weights are random."""

    def make(batch, spread=None, seed=0):
        torch.manual_seed(seed)
        model = Anchored(width=16, forecast_noise=0.1, surface_noise=0.1)
        model.fit_scales(batch)
        if spread is not None:
            model.open_gate({"atm": 1.0, "itm": 1.0, "otm": 1.0})
            for weight in model.parameters():
                torch.nn.init.normal_(weight, std=spread)
        return model.to(batch.spot.dtype).eval()

    return make


@pytest.fixture(scope="session")
def rescale():
    def scaled(market, factor):
        def times(table, *columns):
            return table.assign(**{column: table[column] * factor for column in columns})

        bar = ("open", "high", "low", "close")
        return replace(
            market,
            quotes=times(market.quotes, "strike", "price", "spot"),
            underlying=times(market.underlying, *bar),
            intraday=times(market.intraday, *bar),
        )

    return scaled
