"""What holds by construction, so with any weights: mild ones, and wild ones."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
import torch
from scipy.interpolate import CubicHermiteSpline

from gpricing.models.anchored.curves import Curves

DAYS = torch.cat([torch.arange(0.25, 40, 0.5), torch.arange(40, 900, 13)]).double()
MONEYNESS = torch.linspace(0.2, 3, 57, dtype=torch.float64)


@pytest.fixture(params=[0.3, 5.0])
def model(request, make_model, batch):
    return make_model(batch, spread=request.param).double()


def grid(model, batch, day, days=DAYS):
    """Calls and puts over the discounted forward, by maturity and K/F."""
    tau, moneyness = (x.flatten() for x in torch.meshgrid(days / 365, MONEYNESS, indexing="ij"))
    row = (batch.day == day).nonzero()[0].expand(len(tau))
    points = replace(batch.take(row).to("cpu", torch.float64), tau=tau, rate=0.03 * tau.cos())
    with torch.no_grad():
        forward, discount = model.forward_curve(points)
        points = replace(points, strike=forward * moneyness)
        sides = [replace(points, is_call=torch.full_like(points.is_call, c)) for c in (True, False)]
        return [(model.price(s) / forward / discount).view(len(days), -1) for s in sides]


@pytest.mark.parametrize("day", [0, 13])
def test_there_is_no_static_arbitrage(model, batch, day):
    call, put = grid(model, batch, day)
    slack = 1e-13
    assert (call >= (1 - MONEYNESS).clamp(min=0) - slack).all() and (call <= 1).all()
    assert (call >= 0).all() and (put >= 0).all()
    assert ((call - put) - (1 - MONEYNESS)).abs().max() < slack
    assert call.diff(dim=1).max() < slack and put.diff(dim=1).min() > -slack
    assert call.diff(n=2, dim=1).min() > -slack
    assert call.diff(dim=0).min() > -slack


def test_the_price_at_expiry_is_the_payoff(model, batch):
    expiring = replace(batch, tau=torch.zeros_like(batch.tau)).to("cpu", torch.float64)
    payoff = expiring.payoff(expiring.spot[:, None])[:, 0]
    torch.testing.assert_close(model.price(expiring), payoff, rtol=0, atol=1e-4)


def test_neither_the_bucket_nor_the_market_price_is_an_input(make_model, batch):
    model = make_model(batch, spread=0.3)
    other = replace(batch, bucket=(batch.bucket + 1) % 3, price=batch.price * torch.nan)
    assert torch.equal(model.price(other), model.price(batch))


def test_a_quote_is_priced_alike_in_any_company(make_model, batch):
    model, rows = make_model(batch, spread=0.3), torch.tensor([2000, 3, 700])
    torch.testing.assert_close(
        model.price(batch.take(rows)), model.price(batch)[rows], rtol=1e-4, atol=1e-3
    )


def test_prices_are_quantlibs_black_formula_over_the_mixture(make_model, batch):
    some = batch.take(slice(None, None, 97)).to("cpu", torch.float64)
    model = make_model(some, spread=0.3).requires_grad_(False)
    weights, forwards, variances, discount = model.mixture(some)
    torch.testing.assert_close((weights * forwards).sum(-1), model.forward_curve(some)[0])
    torch.testing.assert_close(discount, torch.exp(-some.rate * some.tau))
    for i, price in enumerate(model.price(some).tolist()):
        side = ql.Option.Call if some.is_call[i] else ql.Option.Put
        parts = [
            ql.blackFormula(side, float(some.strike[i]), f, v**0.5, float(discount[i]))
            for f, v in zip(forwards[i].tolist(), variances[i].tolist(), strict=True)
        ]
        assert price == pytest.approx(np.dot(weights[i].tolist(), parts), rel=1e-9, abs=1e-9)


def test_curves_are_scipys_hermite_cubics_and_clocks_never_fall():
    tau, clock = torch.tensor([[1.0, 2, 4, 5]]), torch.tensor([[1.0, 4, 3, 10]])
    curves = Curves.through(tau, -clock, clock[..., None], torch.zeros(1))
    times = torch.linspace(0, 5, 51)
    # Harmonic means of the chords 1, 3, 0, 6, and of the final average rate 2.
    expected = CubicHermiteSpline([0, 1, 2, 4, 5], [0, 1, 4, 4, 10], [1, 1.5, 0, 0, 3])(times)
    values = curves.at(torch.tensor([0]), torch.cat([times, torch.tensor([7.0])])[None])[0]
    np.testing.assert_allclose(values[:, 1], [*expected, 10 + 2 * 3], atol=1e-5)
