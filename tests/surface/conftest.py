import pytest

from gpricing.market.simulated import simulate_market


@pytest.fixture(scope="session")
def market():
    return simulate_market(n_days=24)
