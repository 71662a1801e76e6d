"""Chains made by a model, which the fit must find again."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import simpson

import gpricing
from gpricing.black import black_price
from tests.surface.chains import (
    DATE,
    DIVIDEND,
    RATE,
    chain,
    displaced,
    flat,
    jumpy,
    market_of,
    worth,
)


def errors(surface, quotes):
    price = surface.value(quotes["strike"], quotes["expiry"], quotes["type"] == "call")
    return np.abs(price - quotes["price"])


def test_unseen_strikes_and_the_carry_are_found(fitted):
    assert errors(fitted, chain(n_strikes=34)).max() < 0.005
    years = np.array([0.01, 0.2, 0.7, 1, 3, 10])
    np.testing.assert_allclose(fitted.forward(years), 100 * np.exp((RATE - DIVIDEND) * years), 0.01)
    np.testing.assert_allclose(fitted.discount(years), np.exp(-RATE * years), 0.01)
    np.testing.assert_allclose(fitted.discount(1.0), np.exp(-RATE), 1e-4)


def test_local_volatility_is_found_between_and_beyond_the_expiries():
    surface = gpricing.fit(market_of(chain(displaced, half_spread=0.005)))
    years = np.array([0.02, 0.08, 0.25, 0.7, 1.5])[:, None]
    k = np.exp(0.24 * np.sqrt(years) * np.linspace(-1.5, 1.5, 7))
    found = surface.local_vol(k * surface.forward(years), years)
    error = np.abs(found / (0.12 * (1 + 1 / k)) - 1)
    assert error[:-1].max() < 0.04 and error[-1].max() < 0.1
    assert errors(surface, chain(displaced, days=(7, 30, 80, 250))).max() < 0.02


@pytest.mark.parametrize("years", [1 / 365, 0.2, 1, 10])
def test_the_density_is_smooth_and_has_the_forward_as_its_mean(fitted, years):
    x = np.linspace(-14, 8, 4001) * 0.2 * years**0.5
    strike = 100 * np.exp(x)
    density = fitted.density(strike, years) * strike
    assert density.min() > 0
    assert simpson(density, x=x) == pytest.approx(1, abs=1e-3)
    assert simpson(density * strike, x=x) == pytest.approx(fitted.forward(years), rel=1e-3)
    assert np.abs(np.diff(density, 2)).max() < 1e-3 * density.max()


def test_an_announcement_gives_two_humps_after_it_and_one_before():
    def event(forward, strike, years, is_call):
        after = sum(flat(forward * move, strike, years, is_call) for move in (0.9, 1.1)) / 2
        return np.where(years > 20 / 365, after, flat(forward, strike, years, is_call))

    quotes = chain(event, days=(16, 23, 60), n_strikes=41, width=0.4)
    surface = gpricing.fit(market_of(quotes))
    assert errors(surface, quotes).max() < 0.01
    before, after = surface.density([90, 100, 110], np.array([[16], [23]]) / 365)
    assert (before.argmax(), after.argmin()) == (1, 1)


@pytest.mark.parametrize(("sigma", "scale"), [(0.02, 1e-6), (3.0, 1e6)])
def test_any_volatility_and_price_level(sigma, scale):
    quotes = chain(partial(flat, sigma=sigma), (3, 60), half_spread=sigma / 20, width=sigma / 2)
    quotes[["strike", "spot", "bid", "ask"]] *= scale
    surface = gpricing.fit(quotes.drop(columns="price"))
    found = surface.implied_vol(quotes["strike"], quotes["expiry"])
    np.testing.assert_allclose(found, sigma, rtol=0.02)


def test_a_thin_expiry_borrows_its_skew():
    quotes = chain(displaced)
    is_thin = quotes["expiry"] == quotes["expiry"].unique()[2]
    surface = gpricing.fit(market_of(quotes[~is_thin | quotes["strike"].between(99, 102)]))
    assert (surface.marks["expiry"] == surface.expiries[2]).sum() == 2
    assert errors(surface, quotes[is_thin]).max() < 0.03


def test_calls_alone_take_their_discount_from_rates():
    rates = pd.DataFrame({"date": DATE, "tenor_days": [365, 1825], "rate": [RATE, 0.06]})
    quotes = chain()
    surface = gpricing.fit(market_of(quotes[quotes["type"] == "call"], rates=rates))
    np.testing.assert_allclose(surface.discount([1, 6]), np.exp([-RATE, -0.36]), rtol=5e-3)
    assert errors(surface, quotes).max() < 0.2
    assert "parity cannot give the forwards" in surface.notes[0]


def test_two_days_of_carry_are_not_spread_over_years():
    quotes = chain(days=(1, 2), half_spread=0.002)
    quotes[["bid", "ask"]] *= 0.998
    surface = gpricing.fit(market_of(quotes))
    assert surface.discount(2 / 365) == pytest.approx(0.998, abs=5e-4)
    assert [surface.discount(5), surface.forward(5) / 100] == pytest.approx([1, 1], abs=0.02)


def test_a_spot_from_another_moment_is_not_taken_for_a_dividend():
    surface = gpricing.fit(chain().drop(columns="price").assign(spot=98))
    assert surface.forward(5) == pytest.approx(100 * np.exp(5 * (RATE - DIVIDEND)), rel=0.01)


def test_variance_accrues_on_sessions_between_expiries():
    """Shanghai is closed from 2024-02-09 to 2024-02-18."""
    surface = gpricing.fit(market_of(chain(flat, days=(17, 73)), "XSHG"))
    days = ["2024-02-01", "2024-02-08", "2024-02-15"]
    variance = surface.implied_vol(surface.forward(days), days) ** 2 * surface.years(days)
    open_week, closed_week = np.diff(variance)
    assert closed_week / open_week == pytest.approx(0.7 / 5.2, rel=0.05)


def test_closes_are_smoothed():
    quotes = chain(n_strikes=31).assign(bid=np.nan, ask=np.nan)
    noise = np.random.default_rng(0).normal(0, 0.02 * quotes["price"] ** 0.6)
    surface = gpricing.fit(market_of(quotes.assign(price=quotes["price"] + noise)))
    assert errors(surface, quotes).mean() < np.abs(noise).mean() / 3


def test_marks_set_each_quote_beside_its_price(fitted):
    marks = fitted.marks[fitted.marks["status"] == "used"]
    years, strike = fitted.years(marks["expiry"]), marks["strike"].to_numpy()
    is_call = (marks["type"] == "call").to_numpy()
    np.testing.assert_allclose(marks["market"], worth(jumpy, strike, years, is_call))
    np.testing.assert_allclose(marks["residual"], marks["market"] - marks["price"])
    for volatility, price in (("implied_vol", "price"), ("market_vol", "market")):
        terms = fitted.forward(years), strike, years, marks[volatility], is_call
        np.testing.assert_allclose(black_price(*terms, fitted.discount(years)), marks[price], 1e-6)
