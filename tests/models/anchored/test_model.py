from dataclasses import replace

import pytest
import torch

from gpricing.errors import ConfigError, DataError, StorageError
from gpricing.fbsde.losses import Objective
from gpricing.models.anchored import Anchored
from gpricing.surface.previous.layout import LAYOUT_VERSION

OBJECTIVE = Objective(0.8, 0.1, 0.1, 1.0, 1.0, 4, 2, 16, True, "tuned")


def losses(model, batch, **changes):
    return model.losses(batch, replace(OBJECTIVE, **changes), torch.Generator().manual_seed(0))


def test_untrained_it_reprices_an_unchanged_market(known_market, whole_batch, make_model):
    batch = whole_batch(known_market())
    error = (make_model(batch).price(batch) - batch.price).abs()
    # A skew with no curvature is the family's worst case: 2 basis points of the spot, at most 6.
    # This market loses variance on closed days too, which costs layout 2 another 2 on a Monday.
    assert error[batch.day > 0].mean() < 0.03 and error[batch.day > 0].max() < 0.09


def test_a_day_without_a_surface_is_priced_from_the_forecast(
    make_model, surface_batch, blind_batch
):
    model = make_model(surface_batch, spread=0.3)
    same = torch.isclose(model.price(surface_batch), model.price(blind_batch))
    assert same[surface_batch.day == 0].all() and same[surface_batch.day > 0].float().mean() < 0.01


def test_a_late_day_of_the_forecast_reaches_only_later_expiries(make_model, batch):
    first_day = batch.take(batch.day == 0)
    model, volatility = make_model(batch), batch.days.volatility.clone()
    volatility[:, 35] = 1.0
    bumped = replace(first_day, days=replace(batch.days, volatility=volatility))
    gain = (model.price(bumped) - model.price(first_day)).detach()
    assert gain[first_day.trading_days > 45].min() > 1
    assert gain[first_day.trading_days < 14].abs().max() < 0.05


def test_prices_and_losses_ignore_the_price_scale(
    market, rescale, whole_batch, surface_batch, make_model
):
    small, model = whole_batch(rescale(market, 1 / 1234)), make_model(surface_batch, spread=0.2)
    torch.testing.assert_close(
        1234 * model.price(small), model.price(surface_batch), rtol=1e-3, atol=1e-2
    )
    torch.testing.assert_close(
        losses(model, small), losses(model, surface_batch), rtol=1e-3, atol=1e-3
    )


def test_greeks_match_finite_differences(make_model, batch):
    some = batch.take(slice(None, None, 41)).unshared().to("cpu", torch.float64)
    model = make_model(some, spread=0.15)

    def price(shifts):
        spot, tau, volatility = shifts
        days = model.shift_volatility(some.days, volatility)
        return model.price(replace(some, spot=some.spot + spot, tau=some.tau + tau, days=days))

    zero = torch.zeros(3, len(some), dtype=torch.float64, requires_grad=True)
    (slopes,) = torch.autograd.grad(price(zero).sum(), zero, create_graph=True)
    (curvatures,) = torch.autograd.grad(slopes[0].sum(), zero)
    steps = torch.diag(torch.tensor([0.05, 1e-7, 1e-6]))[..., None]
    for slope, step in zip(slopes, steps, strict=True):
        central = (price(zero + step) - price(zero - step)) / (2 * step.sum())
        torch.testing.assert_close(slope, central, rtol=1e-4, atol=1e-5)
    gamma = (price(zero + steps[0]) - 2 * price(zero) + price(zero - steps[0])) / 0.05**2
    torch.testing.assert_close(curvatures[0], gamma, rtol=1e-3, atol=1e-8)


def test_vega_at_the_money_is_close_to_blacks(known_market, whole_batch, make_model):
    batch = whole_batch(known_market())
    near = batch.take((batch.strike == 100) & (batch.day > 0))
    model = make_model(batch)
    gain = model.price(replace(near, days=model.shift_volatility(near.days, 0.01))) - model.price(
        near
    )
    torch.testing.assert_close(gain, 0.4 * near.tau.sqrt(), rtol=0.05, atol=0)


def test_a_volatility_shift_raises_prices_and_leaves_the_forward(make_model, batch):
    double = batch.to("cpu", torch.float64)
    model = make_model(double, spread=0.3)
    raised = replace(double, days=model.shift_volatility(double.days, 0.01))
    assert (model.price(raised) - model.price(double)).min() > -1e-9
    torch.testing.assert_close(model.forward_curve(raised), model.forward_curve(double))


def test_the_price_loss_by_hand(make_model, batch):
    model, two = make_model(batch), batch.take(torch.tensor([500, 900]))
    price = model.price(two).detach()
    quoted = replace(two, price=price * torch.tensor([2.0, 0.5]))
    absolute = 1e4 * (price[0] / two.spot[0] + price[1] / 2 / two.spot[1]) / 2
    assert losses(model, quoted, mape=2.0)["price"].item() == pytest.approx(
        absolute.item() + 2 * 75, 1e-4
    )


def test_with_paths_at_its_own_volatility_the_path_loss_is_hedging_error(
    make_model, batch, monkeypatch
):
    """In a Black-Scholes world g = -r y, and what is left shrinks as 1 / sqrt(steps)."""
    monkeypatch.setattr("gpricing.models.anchored.anchors.USUAL_SHARES", [1.0, 0.0, 0.0, 0.0])
    flat = replace(batch.days, volatility=torch.full_like(batch.days.volatility, 0.2))
    some = replace(batch.take(slice(0, 96, 6)), days=flat, rate=torch.full((16,), 0.1))
    coarse, fine = (losses(make_model(batch), some, n_steps=n, n_paths=128) for n in (16, 64))
    assert 1.7 < coarse["path"] / fine["path"] < 2.2
    assert fine["terminal"] < 1e-2


def test_the_path_loss_trains_the_generator_and_can_be_skipped(make_model, batch):
    model = make_model(batch)
    skipped = losses(model, batch, terminal=0.0, path=0.0)
    skipped["loss"].backward()
    assert skipped["path"] == 0 and model.generator.head.grad is None
    losses(model, batch)["loss"].backward()
    assert model.generator.head.grad.abs().sum() > 0
    assert all(w.grad.isfinite().all() for w in model.parameters() if w.grad is not None)


def test_an_untrained_generator_only_discounts(make_model, batch):
    some, y = batch.take(slice(5)), torch.linspace(0, 300, 15).view(5, 3)
    g = make_model(batch).generator_at(some, y, y.flip(1))
    torch.testing.assert_close(g, -some.rate[:, None] * y)


def test_opening_the_gate_moves_no_price_and_a_prior_of_0_stays(make_model, batch):
    model = make_model(batch)
    optimizer = torch.optim.Adam(model.parameters(), 1e-2)

    def train():
        for _ in range(3):
            optimizer.zero_grad()
            losses(model, batch.take(slice(None, None, 9)))["loss"].backward()
            optimizer.step()

    train()
    before = model.price(batch)
    model.open_gate({"atm": 0.25, "itm": 0.0, "otm": 1.2})
    assert torch.equal(model.price(batch), before)
    train()
    assert model.gates()["itm"] == 0 and model.gates()["atm"] != 0.25
    neutral = replace(batch.days, sentiment=model.sentiment_mean.expand_as(batch.days.sentiment))
    opened, silent = model.price(batch), model.price(replace(batch, days=neutral))
    model.open_gate({})
    assert torch.equal(model.price(batch), silent) and not torch.equal(opened, silent)


def test_autocast_changes_nothing(make_model, batch):
    model = make_model(batch, spread=0.2)
    with torch.autocast("cpu", torch.bfloat16):
        mixed = model.price(batch), losses(model, batch)["loss"]
    assert torch.equal(mixed[0], model.price(batch)) and mixed[1] == losses(model, batch)["loss"]


def test_a_step_reads_nothing_back_from_the_device(make_model, batch, monkeypatch):
    model = make_model(batch).train()
    for name in ("item", "tolist", "nonzero", "unique", "__bool__", "__int__", "__float__"):
        monkeypatch.setattr(torch.Tensor, name, None)
    loss = losses(model, batch)["loss"]
    monkeypatch.undo()
    assert loss.isfinite()


def test_foreign_layouts_and_bad_settings_are_refused(make_model, surface_batch):
    model, days = make_model(surface_batch), surface_batch.days
    with pytest.raises(StorageError, match="surface layout"):
        model.load_state_dict(model.state_dict() | {"layout": torch.tensor(LAYOUT_VERSION + 1)})
    with pytest.raises(DataError, match="7 columns"):
        model.price(replace(surface_batch, days=replace(days, surface=days.surface[:, :7])))
    with pytest.raises(ConfigError, match="width"):
        Anchored(**model.settings | {"width": 0})
