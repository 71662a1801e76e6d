from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gpricing.surface.previous import habits
from gpricing.surface.previous.carried import carried_surfaces
from gpricing.surface.previous.layout import DAY_COLUMNS_2, PARTS_2


def day_column(rows, name):
    return rows[:, PARTS_2[0] + DAY_COLUMNS_2.index(name)]


def test_a_row_needs_nothing_later_and_no_option_of_its_day(market):
    dates = pd.DatetimeIndex(market.quotes["date"].unique())
    rows = carried_surfaces(market, dates)
    assert day_column(rows, "valid").tolist() == [0] + [1] * (len(dates) - 1)
    for i in (1, len(dates) - 2):
        past = replace(
            market,
            quotes=market.quotes[market.quotes["date"] < dates[i]],
            underlying=market.underlying[: dates[i]],
            intraday=market.intraday[market.intraday["date"] <= dates[i]],
        )
        np.testing.assert_allclose(carried_surfaces(past, dates[[i]])[0], rows[i], atol=1e-9)


@pytest.mark.parametrize("rate", [0.0, 0.05])
def test_parity_gives_the_rate_where_the_folder_has_none(known_market, rate):
    market = known_market()
    quotes = market.quotes
    discount = np.exp(-rate * (quotes["expiry"] - quotes["date"]).dt.days / 365)
    market = replace(market, quotes=quotes.assign(price=quotes["price"] * discount))
    rows = carried_surfaces(market, market.underlying.index[-1:])
    assert day_column(rows, "rate")[0] == pytest.approx(rate, abs=5e-3)


def test_a_habit_is_found_despite_outliers():
    rng = np.random.default_rng(0)
    x, slopes = rng.normal(size=(2000, habits.N_REGRESSORS)), rng.normal(size=habits.N_REGRESSORS)
    y = x @ slopes + 0.1 * rng.normal(size=2000) + 50 * (rng.random(2000) < 0.02)
    equations, _ = habits.regress(x, y, np.ones(2000), np.zeros(2000), usual=1.0)
    np.testing.assert_allclose(
        np.linalg.solve(equations[:, :-1], equations[:, -1]), slopes, atol=0.05
    )
