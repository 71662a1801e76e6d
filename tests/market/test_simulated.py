import numpy as np
import pandas as pd
import pytest

from gpricing.black import implied_volatility
from gpricing.errors import ConfigError, StorageError
from gpricing.market.folder import read_market
from gpricing.market.simulated import simulate_market, write_market
from gpricing.signals.realized import realized_variance
from gpricing.signals.sentiment import sentiment_features

TABLES = ("quotes", "underlying", "intraday", "sentiment", "rates")


@pytest.fixture(scope="module")
def market():
    return simulate_market(seed=3, n_days=40)


@pytest.fixture(scope="module")
def quote_days(market):
    return pd.DatetimeIndex(market.quotes["date"].unique())


def with_implied(market):
    quotes = market.quotes
    tau = (quotes["expiry"] - quotes["date"]).dt.days / 365
    forward = quotes["spot"] * np.exp(-0.02 * tau)
    discount = np.exp(-0.025 * tau)
    is_call = quotes["type"] == "call"
    implied = implied_volatility(quotes["price"], forward, quotes["strike"], tau, is_call, discount)
    return quotes.assign(tau=tau, forward=forward, discount=discount, implied=implied)


def atm_volatility(market):
    """Each day's implied volatility at the forward of the second expiry."""
    calls = with_implied(market).query("type == 'call'")
    second = calls[calls.groupby("date")["expiry"].rank(method="dense") == 2].dropna()
    return second.groupby("date").apply(
        lambda day: np.interp(day["forward"].iloc[0], day["strike"], day["implied"])
    )


def test_one_seed_gives_one_market_and_a_longer_one_begins_with_it(market):
    longer, other = simulate_market(seed=3, n_days=50), simulate_market(seed=4, n_days=40)
    for name in TABLES:
        table = getattr(market, name)
        pd.testing.assert_frame_equal(getattr(longer, name).iloc[: len(table)], table)
    assert not other.underlying.equals(market.underlying)
    assert market.simulated and market.hashes == simulate_market(seed=3, n_days=40).hashes
    assert longer.hashes != market.hashes != other.hashes


def test_prices_keep_parity_and_convexity_to_the_tick_and_have_a_skew(market):
    quotes = with_implied(market)
    keys = ["date", "expiry", "strike"]
    calls, puts = (quotes[quotes["type"] == side].set_index(keys) for side in ("call", "put"))
    strike = calls.index.get_level_values("strike")
    parity = calls["price"] - puts["price"] - calls["discount"] * (calls["forward"] - strike)
    assert parity.abs().max() <= 0.2 + 1e-9
    spreads = calls["price"].groupby(keys[:2]).diff()
    assert spreads.max() <= 0 and spreads.groupby(keys[:2]).diff().min() >= -0.4 - 1e-9
    far = quotes[quotes["tau"] > 0.2].groupby(keys[:2])["implied"]
    assert (far.first() - far.last()).min() > 0.01


@pytest.mark.parametrize("features", [slice(0, 5), slice(5, 10)], ids=["atm", "otm"])
def test_either_feature_set_explains_the_planted_effect(market, quote_days, features):
    neutral = simulate_market(seed=3, n_days=40, sentiment_effect=0)
    assert neutral.hashes != market.hashes
    pd.testing.assert_frame_equal(neutral.sentiment, market.sentiment)
    effect = np.log(atm_volatility(market) / atm_volatility(neutral))
    sentiment = sentiment_features(market, quote_days)
    np.testing.assert_allclose(effect, -0.6 * sentiment[:, 0], atol=0.01)
    x = sentiment[:, features]
    np.testing.assert_allclose(x @ np.linalg.lstsq(x, effect)[0], effect, atol=0.01)


def test_without_the_effect_options_follow_coming_variance_and_not_sentiment():
    market = simulate_market(seed=0, n_days=500, sentiment_effect=0)
    implied = atm_volatility(market)
    variance = realized_variance(market)
    assert implied.corr(variance.rolling(5).mean().shift(-5)) > 0.6
    assert implied.mean() == pytest.approx(1.05 * np.sqrt(252 * variance.mean()), rel=0.15)
    net = pd.Series(sentiment_features(market, implied.index)[:, 0], index=implied.index)
    assert abs(implied.diff().corr(net.diff())) < 0.15
    assert implied.diff().corr(market.underlying["close"].pct_change()) < -0.3


def test_a_written_market_reads_back_the_same(market, tmp_path):
    write_market(market, tmp_path)
    again = read_market(tmp_path)
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(again, name), getattr(market, name), obj=name)
    assert again.simulated and again.price_column == market.price_column
    assert again.dropped.empty


def test_a_folder_with_files_is_left_alone(market, tmp_path):
    (tmp_path / "options.csv").write_text("mine")
    with pytest.raises(StorageError, match="already holds something"):
        write_market(market, tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    "arguments", [{"n_days": 0}, {"n_days": 2.5}, {"seed": -1}, {"sentiment_effect": "big"}]
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(ConfigError, match=next(iter(arguments))):
        simulate_market(**arguments)
