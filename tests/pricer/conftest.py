import pytest

import gpricing


@pytest.fixture
def folder(priced_folder):
    return priced_folder


@pytest.fixture
def market(priced_market):
    return priced_market


@pytest.fixture
def today(market):
    quotes = market.quotes
    return quotes.loc[quotes["date"] == quotes["date"].max(), ["date", "expiry", "strike", "type"]]


@pytest.fixture(scope="module")
def desk(trained):
    return gpricing.load(trained("desk").folder)
