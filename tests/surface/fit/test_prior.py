from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import gpricing
from gpricing.errors import ConfigError
from tests.surface.chains import DATE, chain, jumpy, market_of


def test_a_handful_of_quotes_moves_the_prior_s_whole_chain(fitted):
    quotes = chain(partial(jumpy, sigma=0.16))
    few = quotes[quotes["strike"].between(98, 102) & (quotes["expiry"] < "2024-03-01")]
    terms = quotes["strike"], quotes["expiry"], quotes["type"] == "call"
    alone, informed = (gpricing.fit(market_of(few), prior=prior) for prior in (None, fitted))
    error = {s: np.abs(s.value(*terms) - quotes["price"]).mean() for s in (alone, fitted, informed)}
    assert len(few) == 12 and informed.marks["inside"].all()
    assert error[informed] < 0.8 * min(error[alone], error[fitted])
    assert informed.expiries.equals(fitted.expiries)
    assert not informed.audit()["violations"].any()


def test_a_full_chain_overrules_a_wrong_prior():
    surface = gpricing.fit(market_of(chain()), prior=gpricing.Surface.flat(0.4))
    assert surface.marks["inside"].all()


def test_a_stored_surface_of_yesterday_follows_the_spot(fitted, tmp_path):
    fitted.save(tmp_path / "yesterday.json")
    today = chain(days=[45]).iloc[[24]].drop(columns="price")
    today[["date", "expiry"]] += pd.Timedelta(days=1)
    today[["strike", "spot", "bid", "ask"]] *= 1.02
    today.attrs["calendar"] = "24/7"
    surface = gpricing.fit(today, prior=tmp_path / "yesterday.json")
    strikes = np.array([85, 100, 110])
    expected = fitted.implied_vol(strikes, 119 / 365)
    np.testing.assert_allclose(surface.implied_vol(1.02 * strikes, 119 / 365), expected, rtol=0.01)


def test_a_later_surface_is_no_prior(fitted):
    later = replace(fitted, timeline=replace(fitted.timeline, date=DATE + pd.Timedelta(days=1)))
    with pytest.raises(ConfigError, match="dated 2024-01-03, after 2024-01-02"):
        gpricing.fit(market_of(chain()), prior=later)
    with pytest.raises(ConfigError, match="not a float"):
        gpricing.fit(market_of(chain()), prior=0.2)
