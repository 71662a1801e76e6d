from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.feed_faults import closes_only, copied, mistyped
from gpricing.market.folder import read_market
from gpricing.pricer.doubts import day_doubts, feed_doubt
from gpricing.pricer.inputs import with_close
from gpricing.surface.feed import feed_faults


@pytest.fixture
def days(market):
    return pd.DatetimeIndex(market.quotes["date"].unique())


def test_a_clean_day_is_in_no_doubt(desk, market, today):
    assert feed_faults(market).empty
    assert not desk.price(today, market)["outside"].str.contains("feed|age").any()


def test_a_copied_chain_is_flagged_with_its_day(desk, market, today, days):
    table = desk.price(today, copied(market, days[[-2]], days[[-3]])[0])
    assert table["outside"].str.contains("feed").all()
    assert table["extrapolated"].all()
    assert f"options of {days[-2]:%F} look like a copy" in " ".join(table.attrs["notes"])


@pytest.mark.parametrize("size", [-0.02, 0.02])
@pytest.mark.parametrize("position", [0, 10])
def test_parity_alone_finds_a_mistyped_close(market, days, size, position):
    spoilt = closes_only(mistyped(market, days[[position]], days[:0], size)[0])
    doubt = feed_doubt(spoilt, days, True)
    assert days[doubt.days][0] == days[position + 1]
    assert f"{days[position]:%F}" in doubt.notes[0]
    assert position == 0 or doubt.days.sum() == 1
    assert not feed_doubt(spoilt, days, False).days.any()


@pytest.mark.parametrize("witness", ["range", "intraday bar"])
def test_a_mistyped_close_casts_doubt_on_its_own_day(market, days, witness):
    bars = replace(closes_only(market), intraday=market.intraday)
    seen = replace(market, intraday=None) if witness == "range" else bars
    doubt = feed_doubt(mistyped(seen, days[[-1]], days[:0], 0.05)[0], days, False)
    assert list(days[doubt.days]) == [days[-1]]
    assert witness in doubt.notes[0]


def test_a_fault_in_the_days_own_options_is_not_seen(market, days):
    assert not feed_doubt(copied(market, days[[-1]], days[[-2]])[0], days, True).days.any()


@pytest.mark.parametrize(
    ("span", "move", "cause"),
    [
        ([-0.01, 0.01], -0.02, "ran from -1.0% to +1.0%"),
        ([-1.0, 1.0], 0.15, "times its usual"),
        ([-1.0, 1.0], 0.01, ""),
        (None, 0.06, "ran from"),
    ],
)
def test_a_move_beyond_training_is_flagged(desk, market, days, span, move, cause):
    moved = with_close(market, days[-1], market.underlying["close"].iloc[-2] * (1 + move))
    card = replace(desk.card, ranges={"move": span} if span else {})
    doubt = day_doubts(moved, days[-1:], card)["move"]
    assert doubt.days.tolist() == [bool(cause)]
    assert cause in "".join(doubt.notes)


def test_a_model_is_old_after_a_year(desk, market, days):
    last = f"{days[-1] - pd.Timedelta(days=366):%F}"
    doubt = day_doubts(market, days, replace(desk.card, trained=["2019-01-02", last], sources=[]))[
        "age"
    ]
    assert list(days[doubt.days]) == [days[-1]]
    assert f"nothing after {last}, which is 12 months" in doubt.notes[0]


def test_validation_days_and_a_simulated_folder_are_noted(desk, market, today):
    quotes = today.assign(date=desk.card.sources[0].validated[1])
    notes = " ".join(desk.price(quotes, market).attrs["notes"])
    assert "chosen on validation days" in notes
    assert "folder is SIMULATED" in notes


@pytest.mark.real_data
def test_a_stale_chain_with_noise_is_found_in_a_real_market(real_data):
    market = read_market(real_data / "csi300")
    days = pd.DatetimeIndex(["2023-12-27", "2023-12-28", "2023-12-29"])
    assert not feed_doubt(market, days, True).days.any()
    spoilt = copied(market, days[[1]], days[[0]], noise=0.002)[0]
    np.testing.assert_array_equal(feed_doubt(spoilt, days, True).days, [False, False, True])


def test_an_older_fault_is_noted_but_not_flagged(market, days):
    doubt = feed_doubt(copied(market, days[[-3]], days[[-4]])[0], days[-1:], True)
    assert not doubt.days.any()
    assert f"options of {days[-3]:%F}" in doubt.notes[0]
