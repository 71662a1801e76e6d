import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from captum.attr import IntegratedGradients

from gpricing.analysis.ablation import ablated_prices
from gpricing.analysis.explanation import explain_run
from gpricing.analysis.integrated_gradients import integrated_gradients
from gpricing.analysis.shapley import decompose, shapley_values
from gpricing.runs import Run

SHORT_TRAINING = {
    "dual": "buckets=[atm] pretrain_on=bucket schedule.pretrain.steps=250 "
    "schedule.pretrain.warmup=20 schedule.finetune.steps=100",
    "anchored": "schedule.pretrain.steps=100 schedule.pretrain.batch_size=256 "
    "schedule.finetune.steps=100 schedule.finetune.batch_size=256 schedule.finetune.lr=0.01",
}


@pytest.fixture(scope="module")
def explained(dual):
    return explain_run(dual)


def some_quotes(run):
    return run.batch(run.predictions.query("split == 'test'").iloc[::17])


@pytest.mark.parametrize("sweep", ["dual_sweep", "walk_forward"], ids=["dual", "anchored"])
def test_integrated_gradients_agree_with_captum(sweep, request):
    run = Run(request.getfixturevalue(sweep) / "0")
    model = copy.deepcopy(run.model).double()
    batch = some_quotes(run).to("cpu", torch.float64)
    own = batch.unshared()

    def price(volatility, realized, sentiment):
        days = replace(own.days, volatility=volatility, realized=realized, sentiment=sentiment)
        return model.price(replace(own, days=days)) + 0 * realized.sum(1)

    inputs = (own.days.volatility, own.days.realized, own.days.sentiment)
    baselines = (0.2, 0.2, model.shared.sentiment_mean[None])
    trajectory, realized, sentiment = IntegratedGradients(price).attribute(
        inputs, baselines, n_steps=10, internal_batch_size=len(own)
    )
    expected = torch.cat([trajectory.sum(1, keepdim=True), realized, sentiment], dim=1)

    assert trajectory.abs().max() > 1e-3
    assert sentiment.abs().max() > 1e-6
    torch.testing.assert_close(
        integrated_gradients(model, batch, 10), expected, rtol=1e-5, atol=1e-8
    )


def test_the_completeness_error_is_small_and_grows_with_fewer_steps(dual, explained):
    coarse = explain_run(dual, steps=1)
    assert explained["gap"].sum() < 1e-3 * explained["move"].sum()
    assert coarse["gap"].sum() > 10 * explained["gap"].sum()


def test_a_long_test_is_sampled_for_gradients_but_not_for_errors(dual, explained, monkeypatch):
    monkeypatch.setattr("gpricing.analysis.explanation.MOST_ATTRIBUTED", 200)
    sampled = explain_run(dual)
    assert sampled["attributed"].sum() == 200 < sampled["n"].sum()
    assert sampled["mae_none"].tolist() == pytest.approx(explained["mae_none"].tolist())
    mean = explained["ig_volatility"].sum() / explained["n"].sum()
    assert sampled["ig_volatility"].sum() / 200 == pytest.approx(mean, rel=0.25)
    assert sampled["gap"].sum() < 1e-3 * sampled["move"].sum()


@torch.no_grad()
def test_mean_sentiment_is_the_gate_at_zero(dual):
    batch, shut = some_quotes(dual), copy.deepcopy(dual.model)
    for branch in shut.models.values():
        branch.gate.zero_()
    prices = ablated_prices(dual.model, batch)
    torch.testing.assert_close(prices["volatility"], shut.price(batch))
    assert not torch.allclose(prices["full"], prices["volatility"])


def test_shapley_values_sum_to_the_gain_over_the_stored_predictions(dual, explained):
    test = dual.predictions.query("split == 'test'")
    none = ablated_prices(dual.model, dual.batch(test))["none"].numpy()
    gain = (none - test["market"]).abs().mean() - (test["model"] - test["market"]).abs().mean()
    result = decompose([explained])
    assert result.total.value == pytest.approx(gain, abs=1e-4)
    assert result.volatility.value + result.sentiment.value == pytest.approx(result.total.value)


def test_sentiment_is_exactly_zero_in_the_money(explained):
    inside, outside = (explained.query(f"bucket {sign} 'itm'") for sign in ("==", "!="))
    assert len(inside)
    assert (inside["ig_sentiment"] == 0).all()
    assert (shapley_values(inside)["sentiment"] == 0).all()
    assert (outside["ig_sentiment"] > 0).all()


def sums(volatility, sentiment, n=10):
    """Days on which each source takes these amounts off every quote's error."""
    volatility, sentiment = np.broadcast_arrays(volatility, sentiment)
    errors = {
        "mae_none": 9,
        "mae_volatility": 9 - volatility,
        "mae_sentiment": 9 - sentiment,
        "mae_full": 9 - volatility - sentiment,
    }
    dates = pd.date_range("2022-01-01", periods=len(volatility))
    return (n * pd.DataFrame(errors)).assign(date=dates, n=n)


def test_shares_need_a_gain_that_is_clear_of_noise():
    assert decompose([sums([3.0] * 20, 1)]).sentiment_share == pytest.approx(0.25)
    # Many quotes a day must not make up for days that disagree.
    noisy = decompose([sums([2.1, -2.0] * 10, 0, n=1000)])
    assert noisy.total.value > 0
    assert noisy.sentiment_share is None


def test_every_seed_counts_the_same():
    result = decompose([sums([1.0] * 5, 0, n=1), sums([3.0] * 5, 0, n=50)])
    assert result.volatility.value == pytest.approx(2)
    assert result.by_seed["total"].tolist() == pytest.approx([1, 3])


@pytest.fixture(scope="module", params=SHORT_TRAINING)
def planted(train, request):
    """Explanations on a market where NetSent moves prices, and on the same without that."""

    def explain(effect):
        folder = train(
            *(f"model={request.param}", "+experiment=ablation", "split.ratio=[6,2,2]"),
            f"+data.simulated.sentiment_effect={effect}",
            *SHORT_TRAINING[request.param].split(),
        )
        return explain_run(Run(folder), steps=3).query("bucket != 'itm'")

    return explain(0.6), explain(0)


def test_the_planted_source_is_found(planted):
    rows, _ = planted
    result = decompose([rows])
    assert result.sentiment.low > 0.1 * rows["mae_none"].sum() / rows["n"].sum()
    assert result.sentiment_share > 0.3
    # NetSent is a surprise plus its own moving average, so these are the features that carry it.
    features = rows.loc[:, "ig_NetSent":"ig_EWM_NetSent"].sum()
    assert features.idxmax() in ("ig_NetSent", "ig_Surprise_3", "ig_Surprise_5", "ig_EWM_NetSent")


def test_no_source_is_found_when_none_is_planted(planted):
    with_effect, without = (decompose([rows]) for rows in planted)
    # On shuffled days even useless sentiment hints at the week, so the bound is not 0.
    assert without.sentiment.value < 0.15 * with_effect.sentiment.value
    assert without.sentiment.high < 0.5 * with_effect.sentiment.low
    assert without.lead.high < 0
    assert without.sentiment_share < 0.2
