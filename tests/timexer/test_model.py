from math import e

import numpy as np
import pandas as pd
import pytest
import torch

from datamodules.volatility import DailySeries, VolatilityDataModule, scale_sentiment
from gpricing.timexer.charts import HEIGHT, WIDTH
from gpricing.timexer.model import HORIZON, SENTIMENT_DAYS, TimeXer
from lightning_modules.volatility import VolatilityModule, trajectory_loss

SIZES = {"patches": 3, "patch_days": 4, "width": 16, "heads": 2, "layers": 1, "dropout": 0.0}


def random_network(**inputs):
    torch.manual_seed(0)
    network = TimeXer(**SIZES, **inputs)
    torch.nn.init.normal_(network.head.weight, std=0.1)
    shapes = [(3, 12), (3, 10, SENTIMENT_DAYS), (3, HEIGHT, WIDTH)]
    return network, [torch.randn(shape, requires_grad=True) for shape in shapes]


@pytest.mark.parametrize("sentiment", [True, False])
@pytest.mark.parametrize("images", [True, False])
def test_a_days_forecast_sees_its_own_inputs_and_only_those_switched_on(sentiment, images):
    network, inputs = random_network(sentiment=sentiment, images=images)
    gradients = torch.autograd.grad(network(*inputs)[0].sum(), inputs, materialize_grads=True)
    assert [bool(g[0].any()) for g in gradients] == [True, sentiment, images]
    assert not any(g[1:].any() for g in gradients)


def test_a_forecast_scales_with_the_variance():
    network, (history, *others) = random_network()
    assert network(history, *others).shape == (3, HORIZON)
    torch.testing.assert_close(network(history + 2, *others), network(history, *others) + 2)


def test_the_loss_by_hand_ignores_unseen_targets():
    forecast = torch.tensor([[0.0, 0.0, -200.0]], requires_grad=True)
    loss = trajectory_loss(forecast, torch.tensor([[1.0, 0.0, torch.nan]]))
    assert loss.item() == pytest.approx((e - 2) / 1.5)
    assert torch.autograd.grad(loss, forecast)[0][0].tolist() == pytest.approx(
        [(1 - e) / 1.5, 0, 0]
    )


def series_of(variance, sentiment=None, charts=None):
    n = len(variance)
    sentiment = np.zeros((n, 10)) if sentiment is None else sentiment
    charts = np.zeros((n, HEIGHT, WIDTH), dtype=bool) if charts is None else charts
    return DailySeries(pd.bdate_range("2020-01-01", periods=n), variance, sentiment, charts)


def test_targets_follow_their_history_and_stop_on_the_day_of_the_refit():
    # The log variance of day t is t / 8, so each value names its day.
    data = VolatilityDataModule(series_of(np.exp(np.arange(60) / 8)), range(40, 45), 12, 1, 1)
    history, _, _, targets = (8 * tensor for tensor in data.training.tensors)
    assert history[0].tolist() == list(range(12)) and history[-1, -1] == 39
    assert targets[0, :29].tolist() == list(range(12, 41))
    assert targets.nan_to_num().max() == 40
    assert (8 * data.forecasting.tensors[0][:, -1]).tolist() == [40, 41, 42, 43, 44]


def test_sentiment_is_scaled_by_training_days_with_posts():
    features = np.random.default_rng(0).uniform(5, 7, (200, 10))
    features[:30], features[:130, 9] = 0, 0
    scaled = scale_sentiment(features, 130)
    np.testing.assert_allclose(scaled[30:130, :9].mean(axis=0), 0, atol=1e-9)
    np.testing.assert_allclose(scaled[30:130, :9].std(axis=0), 1)
    assert not scaled[:30].any() and not scaled[:, 9].any()
    assert not scale_sentiment(features, 50).any()


@pytest.mark.parametrize("source", ["sentiment", "images"])
def test_it_learns_a_signal_planted_in_one_exogenous_input(source):
    rng = np.random.default_rng(0)
    alarm = rng.random(400) < 0.5
    log_variance = np.append(0, 2.0 * alarm[:-1]) - 9
    sentiment, charts = rng.standard_normal((400, 10)), rng.random((400, HEIGHT, WIDTH)) < 0.05
    if source == "sentiment":
        sentiment[:, 3] = alarm
    else:
        charts[alarm, :, -6:] = True
    series = series_of(np.exp(log_variance), sentiment, charts)
    data = VolatilityDataModule(series, range(340, 399), 12, steps=150, batch_size=32)
    torch.manual_seed(0)
    network = TimeXer(**SIZES, offset=data.offset, images=source == "images")
    module = VolatilityModule(network, steps=150, lr=0.01, weight_decay=0)
    optimizer = module.configure_optimizers()["optimizer"]
    for batch in data.train_dataloader():
        optimizer.zero_grad()
        module.training_step(batch).backward()
        optimizer.step()
    tomorrow = module(data.forecasting.tensors)[:, 0].detach()
    assert np.corrcoef(tomorrow, log_variance[341:])[0, 1] > 0.8
