"""Stale, crossed and one-sided quotes, and chains that cannot be fitted."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import gpricing
from gpricing.errors import ConfigError, DataError
from tests.surface.chains import DATE, chain, flat, jumpy, market_of

CLEAN = chain().drop(columns="price")


def test_bad_quotes_are_named_and_move_nothing(fitted):
    quotes = CLEAN.copy()
    stale, crossed, no_bid, no_ask = [22, 65, 66, 150], [24, 107], [25, 70], [110]
    quotes.loc[stale, ["bid", "ask"]] *= 1.3
    quotes.loc[crossed, "bid"] += 1
    quotes.loc[no_bid, "bid"] = quotes.loc[no_ask, "ask"] = np.nan
    surface = gpricing.fit(pd.concat([quotes, quotes[:4].assign(expiry=DATE)]))
    expected = fitted.marks["status"].copy()
    expected[stale], expected[crossed] = "outlier", "bid above ask"
    expected[no_bid + no_ask] = "one-sided"
    assert surface.marks["status"].tolist() == expected.tolist()
    np.testing.assert_allclose(surface.marks["price"], fitted.marks["price"], atol=0.003)
    assert "4 outlier, 2 bid above ask" in surface.notes[-1]
    assert "4 contract(s) expire on the day itself" in surface.notes[-2]


def test_an_ask_alone_is_a_ceiling():
    quotes = chain(days=[45]).drop(columns="price")
    near = quotes[quotes["strike"].between(96, 104)]
    free = gpricing.fit(near).value(88, 45 / 365, False)
    ceiling = near[:1].assign(strike=88, type="put", bid=np.nan, ask=free / 3)
    assert gpricing.fit(pd.concat([near, ceiling])).value(88, 45 / 365, False) < 0.6 * free
    loose = gpricing.fit(pd.concat([near, ceiling.assign(ask=3 * free)]))
    assert loose.value(88, 45 / 365, False) == pytest.approx(free, rel=0.05)


def test_locked_quotes_count_as_closes():
    quotes = chain(days=[45], half_spread=0)
    marks = gpricing.fit(quotes.drop(columns="price")).marks
    assert marks["inside"].isna().all()
    np.testing.assert_allclose(marks["price"], quotes["price"], atol=0.003)


def test_expiries_that_conflict_are_named():
    quotes = pd.concat([chain(partial(flat, sigma=0.45), days=[45]), chain(days=[120])])
    quotes = pd.concat([chain(days=[14]), quotes, chain(days=[365])], ignore_index=True)
    surface = gpricing.fit(market_of(quotes))
    assert "most quotes of 2024-05-01 are outliers" in surface.notes[-1]
    assert not surface.audit()["violations"].any()


def test_a_wrong_spot_shows_even_without_parity():
    surface = gpricing.fit(CLEAN[CLEAN["type"] == "call"].assign(spot=90))
    assert any("far from the spot of 90" in note for note in surface.notes)


@pytest.mark.parametrize("seed", range(16))
def test_no_noisy_chain_gives_an_arbitrage(seed):
    rng = np.random.default_rng(seed)
    sigma = np.exp(rng.uniform(np.log(0.05), np.log(1.5)))
    model = partial(jumpy, sigma=sigma, jump=sigma * rng.uniform(-1, 0.5))
    days = np.unique(np.exp(rng.uniform(0, 6.5, rng.integers(1, 6))).round())
    quotes = chain(model, days, rng.integers(8, 30), sigma / 10, sigma)
    # Noise on each quote, a bias for each expiry, and a few quotes that are far off.
    bias = rng.normal(0, 0.03, len(days)).repeat(len(quotes) // len(days))
    noise = rng.normal(bias, np.where(rng.random(len(quotes)) < 0.1, 0.4, 0.04))
    quotes[["price", "bid", "ask"]] *= np.exp(noise)[:, None]
    calls = quotes[(quotes["type"] == "call") & (quotes["expiry"] == quotes["expiry"].max())]
    quotes.loc[calls.index[-2], ["price", "bid", "ask"]] += calls["price"].iloc[-4]
    if seed % 2:
        quotes[["bid", "ask"]] = np.nan
    surface = gpricing.fit(market_of(quotes, "XNYS"))
    assert not surface.audit()["violations"].any()

    # The same conditions, apart from the audit, and far beyond the quotes.
    years = np.sort(np.exp(rng.uniform(-7, 3.5, (30, 1))), axis=0)
    k = np.exp(np.sinh(np.linspace(-2, 2, 150)) * sigma)
    forward = surface.forward(years)
    call = surface.value(k * forward, years) / forward / surface.discount(years)
    slope = np.diff(call) / np.diff(k)
    assert slope.min() > -1 - 1e-9 and slope.max() < 1e-9
    assert np.diff(slope).min() > -1e-9 and np.diff(call, axis=0).min() > -1e-12
    assert surface.density(k * forward, years).min() > 0
    assert np.isfinite(surface.local_vol(k * forward, years)).all()


@pytest.mark.parametrize(
    ("quotes", "message"),
    [
        (CLEAN[20:24], "Too few quotes on 2024-01-02: 4 can be used"),
        (CLEAN.drop(columns="spot"), "no spot"),
        (CLEAN.assign(bid=1, ask=1.1), "No surface fits the quotes of 2024-01-02"),
        (CLEAN[CLEAN["type"] == "put"].assign(type="call"), "No surface fits"),
        (CLEAN[:42].assign(expiry=DATE), "expiry day: 42"),
    ],
)
def test_a_chain_that_cannot_be_fitted_is_refused(quotes, message):
    with pytest.raises(DataError, match=message):
        gpricing.fit(quotes)


def test_a_day_without_quotes_is_refused():
    with pytest.raises(DataError, match=r"no quotes on 2024-01-05.*nearest.*2024-01-02"):
        gpricing.fit(market_of(chain()), "2024-01-05")
    with pytest.raises(ConfigError, match="not a date"):
        gpricing.fit(CLEAN, "Friday")


def test_a_bare_table_takes_its_date_and_spot_as_arguments(fitted):
    quotes = CLEAN.drop(columns=["date", "spot"]).sample(frac=1, random_state=0)
    quotes.attrs["calendar"], before = "24/7", quotes.copy()
    surface = gpricing.fit(quotes, "2024-01-02", spot=100)
    np.testing.assert_allclose(surface.marks["price"], fitted.marks["price"], atol=1e-3)
    pd.testing.assert_frame_equal(quotes, before)
    with pytest.raises(ConfigError, match="has its spots already"):
        gpricing.fit(market_of(chain()), spot=101)
