"""The market's generator, against the equation that it must satisfy."""

from dataclasses import replace

import numpy as np
import pytest

from gpricing.fbsde.market import LocalVariance, Scenario, market_generator
from gpricing.market.calendar import TradingCalendar
from gpricing.surface.laws.mixtures import Mixtures
from gpricing.surface.surface import Surface
from gpricing.surface.timeline import Timeline


@pytest.fixture(scope="module")
def skewed():
    parts = [[0.7, 0.3]], [[0.04, -0.1]], [[0.02, 0.09]]
    calendar = TradingCalendar()
    return replace(
        Surface.flat(0.2, 100, "2023-06-30", 0.04, 0.01, calendar),
        law=Mixtures(np.ones(1), *map(np.array, parts)),
        timeline=Timeline.of("2023-06-30", calendar),
    )


def test_its_drift_makes_the_mean_of_a_function_follow_the_surface(skewed):
    """For u = f(x), the surface's discounted mean of f moves by the mean of A f + g."""
    x, t, sigma, drift = np.linspace(5, 400, 4000), 102.5 / 365, 0.25, 0.1
    f = np.exp(-(((x - 95) / 20) ** 2))
    slope = np.gradient(f, x)
    gamma = np.gradient(slope, x)

    def mean(values, when):
        return np.trapezoid(values * skewed.density(x, when), x) * skewed.discount(when)

    g = market_generator(skewed, sigma, drift)(t, x, f, sigma * x * slope, gamma)
    rate = mean(drift * x * slope + sigma**2 * x**2 * gamma / 2 + g, t)
    assert rate == pytest.approx((mean(f, t + 1e-4) - mean(f, t - 1e-4)) / 2e-4, rel=1e-3)


def test_the_table_holds_the_surfaces_own_local_volatility(skewed):
    table = LocalVariance(skewed, 1.0)
    variance = table.between(Scenario(), skewed.clock(np.array([0.49, 0.51])))[0]
    logs = np.linspace(-0.5, 0.3, 9)
    known = skewed.local_vol(skewed.forward(0.5) * np.exp(logs), 0.5)
    assert np.sqrt(np.interp(logs, table.logs, variance)) == pytest.approx(known, rel=5e-3)
