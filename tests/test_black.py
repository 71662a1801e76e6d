import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from gpricing.black import black_delta, black_price, black_vega, implied_volatility


def contracts(n, seed=0):
    rng = np.random.default_rng(seed)
    forward = np.exp(rng.uniform(0, 10, n))
    tau, sigma = np.exp(rng.uniform(-6, 1.5, n)), np.exp(rng.uniform(-3.5, 0.7, n))
    strike = forward * np.exp(rng.uniform(-3, 3, n) * sigma * np.sqrt(tau))
    return forward, strike, tau, sigma, rng.random(n) < 0.5, rng.uniform(0.8, 1.02, n)


def test_price_greeks_and_inverse_match_quantlib():
    for f, k, tau, sigma, is_call, d in zip(*contracts(200), strict=True):
        kind = ql.Option.Call if is_call else ql.Option.Put
        oracle = ql.BlackCalculator(ql.PlainVanillaPayoff(kind, k), f, sigma * tau**0.5, d)
        assert black_price(f, k, tau, sigma, is_call, d) == pytest.approx(oracle.value(), rel=1e-8)
        assert black_delta(f, k, tau, sigma, is_call, d) == pytest.approx(oracle.deltaForward())
        assert black_vega(f, k, tau, sigma, d) == pytest.approx(oracle.vega(tau))
        assert implied_volatility(oracle.value(), f, k, tau, is_call, d) == pytest.approx(sigma)


def test_inverse_recovers_volatility_to_rounding():
    f, k, tau, sigma, is_call, d = contracts(50_000, seed=1)
    price = black_price(f, k, tau, sigma, is_call, d)
    np.testing.assert_allclose(implied_volatility(price, f, k, tau, is_call, d), sigma, rtol=1e-9)


@pytest.mark.parametrize(
    ("strike", "tau", "sigma"),
    [(300, 0.1, 0.1), (100, 1e-6, 1e-3), (100, 25, 2), (1e5, 9, 3), (100.0001, 0.01, 0.2)],
)
def test_inverse_holds_in_the_far_corners(strike, tau, sigma):
    price = black_price(100, strike, tau, sigma, True)
    assert implied_volatility(price, 100, strike, tau, True) == pytest.approx(sigma, rel=1e-6)


@pytest.mark.filterwarnings("error")
def test_prices_outside_the_bounds_have_no_volatility():
    calls = implied_volatility([-1, 0, 9.99, 10, 100, 101, np.nan, np.inf], 100, 90, 1, True)
    assert np.isnan(calls).all()
    assert np.isnan(implied_volatility([0, 90], 100, 90, 1, False)).all()
    assert np.isnan(implied_volatility(12, [100, np.nan, -1], 90, [0, 1, 1], True)).all()
    assert np.isfinite(implied_volatility(9.5, 100, 90, 1, True, discount=0.9))


@pytest.mark.filterwarnings("error")
def test_no_variance_gives_the_payoff():
    strikes = pd.Series([90.0, 100.0, 110.0])
    assert black_price(100, strikes, 0, 0.2, True).tolist() == [10, 0, 0]
    assert black_price(100, strikes, 1, 0, False, 0.5).tolist() == [0, 0, 5]
    assert black_vega(100, strikes, 0, 0.2).tolist() == [0, 0, 0]


def test_inverse_keeps_the_broadcast_shape():
    assert implied_volatility([[5], [6]], 100, [99, 100, 101], 1, True).shape == (2, 3)
    assert implied_volatility([], 100, [], 1, True).shape == (0,)
