from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from gpricing.analysis.hedging import (
    HEDGES,
    hedge_errors,
    hedging_summary,
    one_day_moves,
    regression_delta,
)
from gpricing.black import black_delta, black_price


def world(leverage, n_days=40):
    """Black prices on a forward at 98% of the spot. Volatility falls as the spot rises."""
    move = np.random.default_rng(0).normal(0, 0.005, n_days).cumsum()
    rows = pd.MultiIndex.from_product(
        [range(n_days), np.arange(88.0, 110, 2), ["call", "put"]], names=["day", "strike", "type"]
    ).to_frame(index=False)
    day, start = rows["day"], pd.Timestamp("2022-01-01")
    rows = rows.assign(
        date=start + pd.to_timedelta(day, "D"),
        expiry=start + pd.Timedelta(days=400),
        tau=(400 - day) / 365,
        trading_days=400 - day,
        spot=100 * np.exp(move[day]),
        sigma=0.2 - leverage * move[day],
        rate=0.03,
        split=np.where(day < 30, "train", "test"),
    )
    return rows.assign(market=black_price(*terms(rows)))


def terms(rows):
    is_call, discount = rows["type"] == "call", np.exp(-0.03 * rows["tau"])
    return 0.98 * rows["spot"], rows["strike"], rows["tau"], rows["sigma"], is_call, discount


def test_the_baseline_recovers_the_true_delta_from_prices():
    moves = one_day_moves(world(0))
    assert len(moves) == 39 * 22
    np.testing.assert_allclose(moves["delta"], 0.98 * black_delta(*terms(moves)), rtol=1e-7)


def test_only_consecutive_sessions_with_an_implied_volatility_count():
    rows = world(0, n_days=5).query("day != 2")
    rows.loc[0, "market"] = 1.0
    assert one_day_moves(rows)["day"].value_counts().to_dict() == {3: 22, 0: 21}


def test_the_regression_finds_a_planted_leverage_effect():
    moves = one_day_moves(world(leverage=1.5))
    train, test = moves.query("split == 'train'"), moves.query("split == 'test'")
    truth = test["delta"] - 1.5 * test["vega"] / test["spot"]
    assert (truth - test["delta"]).abs().min() > 0.3
    np.testing.assert_allclose(regression_delta(train, test), truth, atol=0.03)
    assert np.isnan(regression_delta(train.iloc[:0], test)).all()


def test_summary_worked_by_hand():
    errors = pd.DataFrame(
        {"date": [1, 2], "type": "call", "bucket": "otm", "unhedged": [6.0, -8.0]}
    ).assign(black_scholes=[2.0, -2.0], regression=np.nan, model=[1.0, 2.0])
    summary = hedging_summary(errors)
    assert set(summary["group"]) == {"all", "call", "otm"}
    found = summary.query("group == 'all'").set_index("hedge")
    assert list(found.index) == ["unhedged", "black_scholes", "model"]
    figures = found.loc["model", ["rmse", "mae", "gain", "low", "high"]].tolist()
    assert figures == pytest.approx([2.5**0.5, 1.5, 0.375, 0, 0.75])
    assert hedging_summary(errors.iloc[:0]).empty


def test_a_run_is_hedged_on_its_test_days_without_learning_from_them(trained):
    run = trained("desk")
    rows, errors = run.predictions, hedge_errors(run)
    assert set(errors["date"]) < set(rows.loc[rows["split"] == "test", "date"])
    assert errors["model"].abs().mean() < 0.5 * errors["unhedged"].abs().mean()

    # Adding 1 to each closing price adds 1 to each result only if no delta has seen them.
    altered = rows.assign(market=rows["market"] + (rows["date"] == rows["date"].max()))
    other = hedge_errors(SimpleNamespace(predictions=altered, model=run.model, batch=run.batch))
    np.testing.assert_allclose(other[list(HEDGES)] - errors[list(HEDGES)], 1)


def test_a_run_with_nothing_to_hedge_gives_no_rows(trained):
    run = trained("desk")
    rows = run.predictions[run.predictions["date"] == run.predictions["date"].max()]
    assert hedge_errors(SimpleNamespace(predictions=rows, model=run.model, batch=run.batch)).empty
