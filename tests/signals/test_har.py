import numpy as np
import pytest
from arch.univariate import LS
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from gpricing.signals import har
from gpricing.signals.har import har_forecast
from gpricing.signals.realized import MIN_VARIANCE, annualise


def lognormal_variance(n, persistence=0.9, shock=0.3):
    state = lfilter([shock], [1, -persistence], np.random.default_rng(0).standard_normal(n))
    return 1e-4 * np.exp(state), state


@pytest.mark.parametrize("ahead", [1, 5, 22])
def test_without_its_priors_it_is_least_squares_in_logs(monkeypatch, ahead):
    monkeypatch.setattr(har, "RIDGE", 0.0)
    monkeypatch.setattr(har, "MIN_SHARE", 0.0)
    variance, _ = lognormal_variance(1500)
    x = np.log([[variance[t - w : t].mean() for w in (1, 5, 22, 66)] for t in range(500, 1501)])
    fit = LS(np.log(variance[499 + ahead :]), x[:-ahead], rescale=False).fit(disp="off")
    constant, *slopes, _ = fit.params
    expected = np.exp(constant + x[-1] @ slopes) * np.exp(fit.resid).mean()
    # The smearing factor keeps its few imagined days.
    forecast = har_forecast(variance, np.array([1500]), ahead)[0, -1]
    assert forecast == pytest.approx(expected, rel=0.005)


def test_it_tracks_the_true_conditional_mean():
    variance, state = lognormal_variance(1600)
    known = np.arange(1100, 1600, 5)
    forecast = har_forecast(variance, known, 10)
    for ahead in (1, 4, 10):
        spread = 0.3**2 * (1 - 0.81**ahead) / (1 - 0.81)
        truth = 1e-4 * np.exp(0.9**ahead * state[known - 1] + spread / 2)
        assert np.abs(np.log(forecast[:, ahead - 1] / truth)).mean() < 0.15


def test_squared_returns_give_an_unbiased_forecast():
    squared = 4e-4 * np.random.default_rng(1).standard_normal(1500) ** 2
    forecast = har_forecast(squared, np.arange(1000, 1500, 10), 22)
    np.testing.assert_allclose(forecast.mean(axis=0), squared.mean(), rtol=0.1)


def test_a_forecast_does_not_depend_on_what_else_is_asked():
    variance, _ = lognormal_variance(1200)
    known = np.array([1100, 0, 40, 700])
    together = har_forecast(variance, known, 300)
    for row, today in enumerate(known):
        alone = har_forecast(variance[:today], np.array([today]), 17)
        np.testing.assert_array_equal(alone[0], together[row, :17])


def test_a_short_history_moves_from_the_prior_to_its_own_level():
    volatility = annualise(har_forecast(np.full(200, 0.6**2 / 252), np.array([0, 5, 200]), 252))
    np.testing.assert_allclose(volatility[0], 0.2)
    assert 0.2 < volatility[1, -1] < volatility[1, 0] < 0.6
    np.testing.assert_allclose(volatility[2], 0.6, rtol=0.03)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.lists(st.floats(MIN_VARIANCE, 0.05), min_size=1, max_size=120))
def test_any_history_gives_a_plausible_forecast(history):
    volatility = annualise(har_forecast(np.array(history), np.array([len(history)]), 260))
    assert (volatility > 0.003).all() and (volatility < 3.6).all()
