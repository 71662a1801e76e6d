from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gpricing.signals.session_shape import session_moves
from gpricing.surface.previous.clocks import mixture_prices
from gpricing.surface.previous.layout import DAY_COLUMNS, SLOT_COLUMNS, SLOTS, WIDTH
from gpricing.surface.previous.rows import OLDEST, previous_surfaces


def columns(row):
    slots = row[len(DAY_COLUMNS) :].reshape(SLOTS, -1).T
    return dict(zip(DAY_COLUMNS + SLOT_COLUMNS, [*row[: len(DAY_COLUMNS)], *slots], strict=True))


def test_a_known_market_is_read_back(known_market):
    row = columns(previous_surfaces(known_market(), pd.DatetimeIndex(["2022-02-21"]))[0])
    np.testing.assert_allclose(row["tau"][:3] * 365, [25, 53, 116])
    np.testing.assert_allclose(row["carry"], -0.04, atol=4e-3)
    np.testing.assert_allclose(row["volatility"], 0.2, atol=1e-3)
    np.testing.assert_allclose(row["skew"], -0.05, atol=3e-3)
    np.testing.assert_allclose(row["level_gap"], 0, atol=1e-3)
    assert (row["fall"] > row["rally"]).all()
    # Over the weekend, 20 sessions in 28 days became 19 in 25.
    assert row["busy"][0] == pytest.approx(np.log((19 / 25) / (20 / 28)))


def test_one_date_alone_needs_nothing_later(market):
    dates = pd.DatetimeIndex(market.quotes["date"].unique())
    rows = previous_surfaces(market, dates)
    assert rows.shape == (len(dates), WIDTH)
    assert not rows[0].any() and rows[1:, 0].all()
    for i in (1, 4, len(dates) - 2):
        past = replace(
            market,
            quotes=market.quotes[market.quotes["date"] < dates[i]],
            underlying=market.underlying[: dates[i]],
            intraday=market.intraday[market.intraday["date"] <= dates[i]],
        )
        np.testing.assert_array_equal(previous_surfaces(past, dates[[i]])[0], rows[i])


def test_a_gap_is_bridged_until_the_surface_is_too_old(known_market):
    market = known_market(n_days=OLDEST + 3)
    dates, close = market.underlying.index, market.underlying["close"].to_numpy()
    gapped = replace(market, quotes=market.quotes[market.quotes["date"] == dates[0]])
    rows = previous_surfaces(gapped, dates)
    assert rows[:, 0].tolist() == [0] + [1] * OLDEST + [0, 0]
    assert columns(rows[3])["missed_return"] == pytest.approx(np.log(close[2] / close[0]))
    assert not previous_surfaces(replace(market, quotes=market.quotes[:0]), dates).any()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("factor", [1e-4, 100.0])
def test_prices_in_the_wrong_unit_give_finite_rows(known_market, factor):
    market = known_market(n_days=3)
    wrong = replace(market, quotes=market.quotes.assign(price=market.quotes["price"] * factor))
    assert np.isfinite(previous_surfaces(wrong, market.underlying.index).astype("float32")).all()


def test_a_handful_of_quotes_is_no_surface(known_market):
    market = known_market(n_days=2)
    assert not previous_surfaces(
        replace(market, quotes=market.quotes[:5]), market.underlying.index
    ).any()


def test_an_expired_chain_is_no_surface(known_market):
    market = known_market(n_days=3, expiries=["2022-02-17"])
    assert not previous_surfaces(market, pd.DatetimeIndex(["2022-02-17"])).any()


@pytest.mark.parametrize("n_expiries", [1, SLOTS, SLOTS + 1, 40])
def test_any_number_of_expiries_fills_the_slots(known_market, n_expiries):
    market = known_market(pd.date_range("2022-03-18", periods=n_expiries, freq="7D"), n_days=2)
    days = 365 * columns(previous_surfaces(market, market.underlying.index[1:])[0])["tau"]
    assert (np.diff(days) > 0).all()
    assert {31, 31 + 7 * (n_expiries - 1)} <= set(days.round())


def test_the_fits_slopes_match_finite_differences():
    point = np.array([[-0.01, 0.004, 0.003, 0.001, 0.002]])
    contracts = (np.zeros(3, int), np.array([0.8, 1.0, 1.2]), np.array([-1.0, 1, 1]))

    def at(x):
        return mixture_prices(x[:, 0], x[:, 1:], *contracts)

    differences = [(at(point + h)[0] - at(point - h)[0]) / 2e-7 for h in 1e-7 * np.eye(5)]
    np.testing.assert_allclose(np.column_stack(at(point)[1:]).T, differences, rtol=1e-5)


def test_session_moves_by_hand(known_market):
    market = known_market(n_days=2)
    day = market.underlying.index[1]
    underlying = market.underlying.assign(open=[np.nan, 102], high=[np.nan, 121], low=[np.nan, 100])
    bars = pd.DataFrame(
        {"date": day, "open": [102.0, 121, 100, 104], "close": [121.0, 100, 104, 105]}
    )
    moves = session_moves(
        replace(market, underlying=underlying.assign(close=[100, 105]), intraday=bars)
    )
    expected = np.log([105 / 104, 105 / 110, 102 / 100])
    np.testing.assert_allclose(moves.loc[day, ["late", "range", "overnight"]], expected)
    np.testing.assert_allclose(moves.iloc[0], 0, atol=1e-12)
