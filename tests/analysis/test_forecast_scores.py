from math import log

import numpy as np
import pytest
from arch.covariance.kernel import Bartlett

from gpricing.analysis.forecast_scores import diebold_mariano, score_forecasts


def overlapping(rng, n, horizon):
    return np.convolve(rng.standard_normal(n + horizon - 1), np.ones(horizon), "valid")


@pytest.mark.parametrize(("horizon", "lags"), [(1, 8), (22, 42)])
def test_the_statistic_matches_archs_newey_west(horizon, lags):
    difference = overlapping(np.random.default_rng(0), 480, horizon) - 0.3
    variance = Bartlett(difference, bandwidth=lags).cov.long_run.item()
    # For white noise, the estimate's mean is the kernel's trace once the sample mean is removed.
    kernel = np.maximum(1 - np.abs(np.subtract.outer(range(480), range(480))) / (lags + 1), 0)
    shrinkage = 1 - kernel.sum() / 480**2
    expected = difference.mean() / np.sqrt(variance / shrinkage / 480)
    assert diebold_mariano(difference, horizon)[0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("horizon", [1, 5, 22, 66])
def test_equal_forecasts_are_seldom_told_apart_and_unequal_ones_are(horizon):
    rng = np.random.default_rng(horizon)
    samples = [overlapping(rng, 480, horizon) for _ in range(500)]
    assert 0.02 < np.mean([diebold_mariano(d, horizon)[1] < 0.05 for d in samples]) < 0.11
    shift = 5 * horizon / np.sqrt(480)
    assert np.mean([diebold_mariano(d + shift, horizon)[1] < 0.05 for d in samples[:50]]) > 0.9


def test_too_few_days_give_no_test():
    assert np.isnan(diebold_mariano(np.arange(100.0), 66)).all()


def test_scores_by_hand():
    outcomes = np.full((2, 66), np.nan)
    outcomes[0, :5], outcomes[1, :2] = [1, 1, 1, 1, 6], [4, 4]
    flat = np.ones((2, 66))
    forecasts = {"timexer": 2 * flat, "har": flat, "last_value": 4 * flat}
    scores = score_forecasts(forecasts, outcomes)
    assert set(scores["horizon"]) == {1, 5}
    scores = scores.set_index(["target", "horizon", "loss", "forecast"])
    assert scores.loc[("mean", 5, "qlike", "timexer"), ["days", "value"]].tolist() == [1, 0]
    day = scores.loc[("day", 5, "qlike", "timexer")]
    assert day["value"] == pytest.approx(2 - log(3))
    assert day["ratio_har"] == pytest.approx((2 - log(3)) / (5 - log(6)))
    assert scores.loc[("day", 1, "log_error", "har"), "value"] == pytest.approx(log(4) ** 2 / 2)
