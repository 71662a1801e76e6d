from dataclasses import replace

import numpy as np
import pytest

import gpricing
from gpricing.bands.recent import Errors, factors
from gpricing.errors import StorageError
from gpricing.pricer.inputs import with_close

TERMS = ["date", "expiry", "strike", "type"]


@pytest.fixture(scope="module")
def bundled():
    return gpricing.load("bundled")


@pytest.fixture
def market(priced_market):
    return priced_market


@pytest.fixture
def today(market):
    return market.quotes.loc[market.quotes["date"] == market.quotes["date"].max(), TERMS]


def test_a_large_move_widens_the_band(bundled, market, today):
    day, close = today["date"].iloc[0], market.underlying["close"].iloc[-2]
    widths = []
    for move in (1.0, 0.95):
        table = bundled.price(today, with_close(market, day, close * move))
        widths.append((table["high"] - table["low"]).mean())
    assert widths[1] > 1.2 * widths[0]


def test_a_band_needs_a_calibration_that_this_release_knows(bundled, market, today):
    def having(bands):
        return replace(bundled, card=replace(bundled.card, bands=bands))

    assert having(None).price(today, market)[["low", "high"]].isna().all(axis=None)
    with pytest.raises(StorageError, match="bands are of version 2"):
        having(bundled.card.bands | {"version": 2}).price(today, market)


def test_a_stored_model_gives_the_bands_of_its_run(trained, market):
    run = trained("desk")
    rows = run.predictions.query("split == 'test'")
    table = gpricing.load(run.folder).price(rows[TERMS], market)
    np.testing.assert_allclose(table[["low", "high"]], rows[["low", "high"]], rtol=2e-3, atol=0.05)


def test_a_band_reads_no_option_of_its_own_day(bundled, market, today):
    quotes = market.quotes
    spoilt = quotes.assign(price=quotes["price"] * np.where(quotes.index.isin(today.index), 2, 1))
    both = quotes.loc[quotes["date"] >= market.underlying.index[-2], TERMS]
    tables = bundled.price(today, market), bundled.price(both, replace(market, quotes=spoilt))
    np.testing.assert_allclose(tables[0]["high"], tables[1].loc[today.index, "high"], rtol=1e-6)


def test_recent_errors_mend_bands_that_are_wrong_on_each_side():
    rng, day = np.random.default_rng(0), np.arange(40).repeat(250)
    depth = rng.choice([-0.85, 0.85], len(day))
    error = np.abs(rng.laplace(size=len(day))) * np.where(depth > 0, 0.1, 1.0)
    quotes = Errors(day, depth, np.full(len(day), 0.1), np.ones(len(day)), error)
    factor = factors(quotes, quotes)
    assert (factor[day == 0] == 1).all()
    for side in (depth > 0, depth < 0):
        assert (error < factor)[side & (day >= 15)].mean() == pytest.approx(0.9, abs=0.03)
