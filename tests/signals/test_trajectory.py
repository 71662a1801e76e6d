from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gpricing.errors import DataError
from gpricing.market.folder import read_market
from gpricing.signals.rates import rates_to_expiry
from gpricing.signals.trajectory import signal_notes, volatility_source, volatility_trajectories

DAYS = pd.DatetimeIndex(["2022-03-01", "2022-03-02", "2022-03-03"])


def test_a_forecast_file_is_interpolated_and_held_flat(market_of):
    rows = [(DAYS[1], 4, 0.3), (DAYS[0], 1, 0.15), (DAYS[1], 2, 0.2)]
    table = pd.DataFrame(rows, columns=["date", "horizon", "volatility"])
    market = market_of(close=[100, 101, 102], volatility=table)
    expected = [[0.15] * 5, [0.2, 0.2, 0.25, 0.3, 0.3]]
    np.testing.assert_allclose(volatility_trajectories(market, DAYS[:2], 5), expected)
    assert volatility_source(market) == "file"
    assert "interpolated" in signal_notes(market, DAYS[:2])[0]
    with pytest.raises(DataError, match="volatility: no forecast made on 2022-03-03"):
        volatility_trajectories(market, DAYS, 5)


def test_a_short_history_is_announced_and_a_full_market_has_no_notes(market_of, market, quote_days):
    assert "prior of 20%" in signal_notes(market_of(close=[100, 101, 102]), DAYS)[0]
    assert signal_notes(market, quote_days) == []


def test_rates_come_from_the_latest_known_curve(market_of):
    rows = [(DAYS[0], 90, 0.04), (DAYS[0], 30, 0.01), (DAYS[2], 30, 0.07)]
    curves = pd.DataFrame(rows, columns=["date", "tenor_days", "rate"])
    market = market_of(close=[100], rates=curves)
    dates = pd.Series(DAYS[[2, 0, 1, 1]], index=[7, 5, 3, 1])
    rates = rates_to_expiry(market, dates, [50, 7, 50, 400])
    np.testing.assert_allclose(rates, [0.07, 0.01, 0.02, 0.04])
    assert rates_to_expiry(replace(market, rates=None), DAYS, [1, 2, 3]).tolist() == [0, 0, 0]
    with pytest.raises(DataError, match="rates: the first curve is dated 2022-03-01"):
        rates_to_expiry(market, DAYS - pd.Timedelta(days=1), [1, 2, 3])


def test_an_old_rate_curve_is_announced(market, quote_days):
    stale = replace(market, rates=market.rates.iloc[:1])
    assert "old rate curve" in signal_notes(stale, quote_days)[0]


@pytest.mark.real_data
def test_a_market_with_only_its_quoted_spots_follows_the_february_2018_shock(real_data):
    market = read_market(real_data / "vendors" / "spx")
    days = pd.DatetimeIndex(["2018-01-02", "2018-01-25", "2018-02-08"])
    first, calm, shaken = volatility_trajectories(market, days, 22).mean(axis=1)
    assert first == pytest.approx(0.2)
    assert 0.05 < calm < 0.15 < 0.25 < shaken < 0.6
