from dataclasses import replace
from math import log, sqrt

import numpy as np
import pandas as pd
import pytest

from gpricing.errors import DataError
from gpricing.market.folder import read_market
from gpricing.signals.realized import realized_averages, realized_variance
from gpricing.signals.trajectory import signal_notes, volatility_source


def bars(*rows):
    table = pd.DataFrame(rows, columns=["time", "open", "close"])
    time = pd.to_datetime(table["time"])
    return table.assign(time=time, date=time.dt.normalize())


def test_bars_and_the_night_before_them_by_hand(market_of):
    # The bars trade at twice the underlying's level, as a fund might.
    intraday = bars(
        ("2022-03-01 14:30", 199, 200),
        ("2022-03-02 09:30", 204, 202),
        ("2022-03-02 10:00", 203, 206),
    )
    market = market_of(close=[100, 103, 101], intraday=intraday)
    expected = log(204 / 200) ** 2 + log(202 / 204) ** 2 + log(206 / 202) ** 2
    assert realized_variance(market).tolist() == pytest.approx([expected, log(101 / 103) ** 2])
    assert volatility_source(market) == "intraday"
    notes = signal_notes(market, market.underlying.index[1:])
    assert any("No intraday bars for 1 of 2 days, the first 2022-03-03" in note for note in notes)


def test_bars_count_where_the_underlying_has_no_close(market, quote_days):
    spots_only = replace(market, underlying=market.underlying.loc[quote_days])
    pd.testing.assert_series_equal(realized_variance(spots_only), realized_variance(market))


def test_the_range_estimator_by_hand(market_of):
    market = market_of(open=[99, 101], high=[101, 104], low=[98, 100], close=[100, 103])
    expected = log(1.01) ** 2 + 0.5 * log(1.04) ** 2 - 0.3862944 * log(103 / 101) ** 2
    assert realized_variance(market).item() == pytest.approx(expected)
    assert volatility_source(market) == "daily"
    assert any("Garman-Klass" in note for note in signal_notes(market, market.underlying.index))


def test_a_range_narrower_than_its_body_is_not_trusted(market_of):
    market = market_of(open=[100, 100], high=[100, 101], low=[100, 100], close=[100, 105])
    assert realized_variance(market).item() == pytest.approx(log(1.05) ** 2)


def test_a_return_over_missing_days_is_shared_among_them(market_of):
    market = market_of(dates=["2022-03-04", "2022-03-09"], close=[100, 103])
    assert realized_variance(market).item() == pytest.approx(log(1.03) ** 2 / 3)


def test_each_estimator_recovers_a_known_volatility(market_of):
    steps = np.random.default_rng(0).normal(0, 0.3 / sqrt(252 * 1000), (800, 1000))
    paths = 100 * np.exp(steps.cumsum().reshape(steps.shape))
    day = paths[:, 200:]
    prices = {"open": day[:, 0], "high": day.max(1), "low": day.min(1), "close": day[:, -1]}
    for market in (market_of(**prices), market_of(close=prices["close"])):
        assert sqrt(252 * realized_variance(market).mean()) == pytest.approx(0.3, rel=0.06)


def test_averages_match_rolling_means(market, quote_days):
    variance = realized_variance(market)
    rolling = [variance.rolling(window).mean()[quote_days] for window in (1, 5, 22, 66)]
    expected = np.sqrt(252 * np.column_stack(rolling))
    np.testing.assert_allclose(realized_averages(market, quote_days), expected)


def test_no_history_gives_the_prior_and_no_movement_the_floor(market_of):
    market = market_of(close=[100, 100])
    averages = realized_averages(market, market.underlying.index)
    np.testing.assert_allclose(averages, [[0.2] * 4, [0.01] * 4])


def test_a_date_with_no_close_is_refused(market_of):
    with pytest.raises(DataError, match="underlying: no close on 2022-03-03"):
        realized_averages(market_of(close=[100, 101]), pd.DatetimeIndex(["2022-03-03"]))


@pytest.mark.real_data
def test_real_bars_agree_with_real_closes(real_data):
    market = read_market(real_data / "csi300", need_options=False)
    returns = np.log(market.underlying["close"]).diff().loc["2022":"2023"]
    variance = realized_variance(market).loc["2022":"2023"]
    assert variance.mean() == pytest.approx((returns**2).mean(), rel=0.1)
