from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gpricing.features import describe_quotes
from gpricing.market.folder import read_market
from gpricing.surface.smile.baseline import yesterday_smile


def last_day_errors(truth, seen):
    """Errors on the last day of ``truth``, at a spot near 100, from the quotes ``seen``."""
    today = describe_quotes(truth, truth.quotes[truth.quotes["date"] == truth.quotes["date"].max()])
    return np.abs(yesterday_smile(replace(truth, quotes=seen), today) - today["price"])


def test_an_unchanged_smile_is_carried_to_the_new_spot(known_market):
    market = known_market()
    assert last_day_errors(market, market.quotes).mean() < 0.001


def test_stale_closes_barely_move_it(known_market):
    market = known_market()
    stale = market.quotes.copy()
    rng = np.random.default_rng(0)
    stale["price"] *= np.where(rng.random(len(stale)) < 0.12, rng.choice([0.6, 1.5], len(stale)), 1)
    assert last_day_errors(market, stale).max() < 0.03


@pytest.mark.parametrize("new", ["2022-03-18", "2022-04-15", "2022-06-17"])
def test_a_newly_listed_expiry_follows_its_neighbours(known_market, new):
    market = known_market()
    assert last_day_errors(market, market.quotes[market.quotes["expiry"] != new]).max() < 0.03


def test_a_missing_day_falls_back_on_the_one_before(known_market):
    market = known_market()
    seen = market.quotes[market.quotes["date"] < "2022-02-17"]
    assert last_day_errors(market, seen).mean() < 0.001


def test_calls_alone_give_the_forward(known_market):
    market = known_market()
    assert last_day_errors(market, market.quotes[market.quotes["type"] == "call"]).mean() < 0.05


def test_only_earlier_days_count(market):
    quotes = describe_quotes(market, market.quotes)
    prices = yesterday_smile(market, quotes)
    assert (np.isnan(prices) == (quotes["date"] == quotes["date"].min())).all()
    day = quotes["date"].unique()[9]
    past = replace(market, quotes=market.quotes[market.quotes["date"] < day])
    today = quotes["date"] == day
    np.testing.assert_array_equal(yesterday_smile(past, quotes[today]), prices[today])
    assert np.isnan(yesterday_smile(replace(market, quotes=market.quotes[:0]), quotes)).all()


def test_the_order_of_quotes_and_the_price_scale_do_not_matter(market, rescale):
    small = rescale(market, 1 / 1234)
    shuffled = describe_quotes(small, small.quotes).sample(frac=1, random_state=0)
    prices = pd.Series(yesterday_smile(small, shuffled), shuffled.index).sort_index()
    expected = yesterday_smile(market, describe_quotes(market, market.quotes))
    np.testing.assert_allclose(1234 * prices, expected, rtol=1e-6)


@pytest.mark.real_data
def test_it_is_a_strong_baseline_on_real_closes(real_data):
    market = read_market(real_data / "csi300")
    for year, (mae, mape) in {2022: (7.5, 0.08), 2023: (5.1, 0.073)}.items():
        quotes = describe_quotes(market, market.quotes[market.quotes["date"].dt.year == year])
        error = np.abs(yesterday_smile(market, quotes) - quotes["price"].to_numpy())
        assert error.mean() < mae
        assert (error / quotes["price"].to_numpy()).mean() < mape
