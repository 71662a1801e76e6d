import pandas as pd
import pytest
import torch

from gpricing.features import describe_days, describe_quotes, make_batch
from gpricing.market.simulated import simulate_market
from gpricing.models.anchored import Anchored


@pytest.fixture(scope="session")
def market():
    return simulate_market(n_days=24)


@pytest.fixture(scope="session", params=[1, 2], ids=["layout1", "layout2"])
def layout(request):
    return request.param


@pytest.fixture(scope="session")
def whole_batch(layout):
    def make(market, previous_surface=True):
        dates = pd.DatetimeIndex(market.quotes["date"].unique())
        days = describe_days(market, dates, 252, previous_surface, layout)
        return make_batch(describe_quotes(market, market.quotes), dates, days)

    return make


@pytest.fixture(scope="session")
def surface_batch(market, whole_batch):
    """Its first day has no previous surface."""
    return whole_batch(market)


@pytest.fixture(scope="session")
def blind_batch(market, whole_batch):
    return whole_batch(market, previous_surface=False)


@pytest.fixture(scope="session", params=["forecast", "surface"])
def batch(request, surface_batch, blind_batch):
    return surface_batch if request.param == "surface" else blind_batch


@pytest.fixture(scope="session")
def make_model(layout):
    """A model fitted to a batch's scales; with ``spread``, all its weights are random."""

    def make(batch, spread=None, seed=0):
        torch.manual_seed(seed)
        model = Anchored(width=16, forecast_noise=0.1, surface_noise=0.1, layout=layout)
        model.fit_scales(batch)
        if spread is not None:
            model.open_gate({"atm": 1.0, "itm": 1.0, "otm": 1.0})
            for weight in model.parameters():
                torch.nn.init.normal_(weight, std=spread)
        return model.to(batch.spot.dtype).eval()

    return make
