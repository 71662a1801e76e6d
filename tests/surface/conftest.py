import pytest

import gpricing
from gpricing.market.simulated import simulate_market
from tests.surface.chains import chain, market_of


@pytest.fixture(scope="session")
def market():
    return simulate_market(n_days=24)


@pytest.fixture(scope="session")
def fitted():
    return gpricing.fit(market_of(chain()))
