import pytest

from gpricing.market.folder import read_market


@pytest.fixture
def market(folder):
    return lambda **files: read_market(folder(**files))


@pytest.fixture
def terms():
    """A market's quotes as plain tuples."""

    def spell(market):
        return [
            (f"{q.date:%Y-%m-%d}", f"{q.expiry:%Y-%m-%d}", q.strike, q.type, q.price)
            for q in market.quotes.itertuples()
        ]

    return spell
