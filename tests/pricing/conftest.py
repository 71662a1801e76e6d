import copy

import pandas as pd
import pytest
import torch

from gpricing.features import describe_days, describe_quotes, make_batch
from gpricing.market.folder import read_market
from gpricing.market.simulated import simulate_market, write_market
from gpricing.models.base import PricingModel
from gpricing.models.branches import SHARED, Branches
from gpricing.runs import Run

SET_UPS = {
    "dual": ["model=dual"],
    "tengbinn": ["model=tengbinn"],
    "anchored": ["model=anchored"],
    "desk": ["model=anchored", "previous_surface=true", "split=chronological"],
}


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("pricing") / "data"
    write_market(simulate_market(n_days=20), path)
    (path / "rates.csv").write_text(
        "date,tenor_days,rate\n2021-12-31,30,0.02\n2021-12-31,360,0.03\n"
    )
    return path


@pytest.fixture(scope="session")
def market(folder):
    return read_market(folder)


@pytest.fixture(scope="session")
def trained(train, folder):
    """A smoke run of one of ``SET_UPS``, trained when it is first asked for."""
    runs = {}

    def get(name):
        if name not in runs:
            runs[name] = Run(train("schedule=smoke", f"data.dir={folder}", *SET_UPS[name]))
        return runs[name]

    return get


@pytest.fixture(scope="session", params=SET_UPS)
def run(request, trained):
    return trained(request.param)


@pytest.fixture(scope="session")
def chain(market):
    """The last day's quotes, as a float64 batch."""
    quotes = market.quotes[market.quotes["date"] == market.quotes["date"].max()]
    dates = pd.DatetimeIndex(quotes["date"].unique())
    batch = make_batch(
        describe_quotes(market, quotes), dates, describe_days(market, dates, 8, False)
    )
    return batch.to("cpu", torch.float64)


class Black(PricingModel):
    """Black-Scholes at the first day's forecast and r = 0, plus whatever a test plants."""

    def __init__(self, planted):
        super().__init__()
        self.planted = planted

    def price(self, batch):
        total = batch.sigma(1)[:, 0] * batch.tau.sqrt()
        d1 = (batch.spot / batch.strike).log() / total + total / 2
        normal = torch.special.ndtr
        call = batch.spot * normal(d1) - batch.strike * normal(d1 - total)
        return torch.where(batch.is_call, call, call - batch.spot + batch.strike) + self.planted(
            batch
        )

    def losses(self, batch, objective, rng):
        raise NotImplementedError


@pytest.fixture(scope="session")
def black():
    return lambda planted=lambda batch: 0.0: Branches({SHARED: Black(planted)})


@pytest.fixture(scope="session")
def scrambled():
    """A model's copy with noise on every weight, since a smoke run leaves many of them at 0."""

    def scramble(model, size, seed=0):
        model, rng = copy.deepcopy(model).double(), torch.Generator().manual_seed(seed)
        for weight in model.parameters():
            weight.data += size * torch.randn(weight.shape, generator=rng)
        return model

    return scramble
