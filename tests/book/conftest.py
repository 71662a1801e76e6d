from dataclasses import replace

import numpy as np
import pytest

from gpricing.market.calendar import TradingCalendar
from gpricing.surface.laws.mixtures import Mixtures
from gpricing.surface.surface import Surface
from gpricing.surface.timeline import Timeline


@pytest.fixture(scope="session")
def flat():
    """Volatility 20%, interest 4% and dividends 1.5%, with variance on every day."""
    return Surface.flat(0.2, 100, "2024-01-02", 0.04, 0.015, TradingCalendar())


@pytest.fixture(scope="session")
def skewed(flat):
    law = Mixtures(np.ones(1), *map(np.array, ([[0.7, 0.3]], [[0.04, -0.1]], [[0.02, 0.09]])))
    return replace(flat, law=law, timeline=Timeline.of(flat.date, flat.calendar))
