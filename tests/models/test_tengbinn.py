from dataclasses import replace

import numpy as np
import pytest
import torch

from gpricing.black import black_price
from gpricing.errors import ConfigError
from gpricing.fbsde.losses import Objective
from gpricing.fbsde.paths import normal_noise
from gpricing.models.tengbinn import Tengbinn
from gpricing.runs import Run

SMALL = {"inputs": "scaled", "sigma": 0.25, "beta": 0.95, "n_steps": 16, "expansion": 4}
REFERENCE = Objective(1.0, 0.0, 1.0, 1.0, 0.0, 16, 3, None, False, "reference")


def build(chain, **changes):
    torch.manual_seed(0)
    model = Tengbinn(**{**SMALL, "widths": [8, 8], **changes}).double()
    model.fit_scales(chain)
    return model


def noise(batch, n_paths, antithetic=False):
    rng = torch.Generator().manual_seed(0)
    return normal_noise((len(batch), n_paths, 16), batch.spot, rng, antithetic)


@pytest.mark.parametrize("inputs", ["raw", "scaled"])
def test_losses_match_the_recursion_written_out(chain, inputs):
    model, batch = build(chain, inputs=inputs), chain.take(slice(0, None, 15))
    dt = batch.tau[:, None] / 16
    dw, xs = noise(batch, 3) * dt.sqrt()[..., None], [batch.spot[:, None].repeat(1, 3)]
    for n in range(16):
        xs.append(xs[n] + 0.25 * xs[n] ** 0.95 * dw[..., n])
    y, path, hedge = batch.payoff(xs[16]), 0, 0
    for n in reversed(range(16)):
        time = (n * dt).repeat(1, 3)
        u, z, g = model.networks(batch, time, xs[n])
        above, below = (model.networks(batch, time, xs[n] + h)[0] for h in (1e-5, -1e-5))
        y = y + g * dt - z * dw[..., n]
        path += (y - u).square().mean().item() / 16
        hedge += (z - 0.25 * xs[n] ** 0.95 * (above - below) / 2e-5).square().mean().item() / 16
    price = (y.mean(1) - batch.price).square().mean().item()
    found = model.losses(batch, REFERENCE, torch.Generator().manual_seed(0))
    expected = {"loss": price + path + hedge, "price": price, "path": path, "hedge": hedge}
    assert {name: term.item() for name, term in found.items()} == pytest.approx(expected)
    found["loss"].backward()
    assert all(
        network.head.weight.grad.abs().sum() > 0 for network in [*model.u, *model.z, model.g]
    )


@pytest.mark.parametrize(("sigma", "beta"), [(0.25, 0.95), (12.0, 0.5)])
def test_expected_payoff_matches_euler_paths(chain, sigma, beta):
    batch = replace(chain.take(torch.tensor([0] * 5)), is_call=torch.arange(5) > 1)
    batch = replace(batch, tau=batch.tau * 0 + 0.5, strike=batch.spot * torch.linspace(0.8, 1.2, 5))
    spot = batch.spot[:1].numpy()
    for step in torch.special.ndtri(
        torch.quasirandom.SobolEngine(16, True, 0).draw(2**17).double()
    ).T:
        spot = spot + sigma * spot**beta * step.numpy() * (0.5 / 16) ** 0.5
    simulated = batch.payoff(torch.tensor(spot).expand(5, -1)).mean(1)
    found = build(chain, sigma=sigma, beta=beta).expected_payoff(batch)
    np.testing.assert_allclose(found, simulated, atol=0.4)


def test_a_constant_generator_adds_its_integral_to_black_scholes(chain):
    model = build(chain, inputs="raw", beta=1, n_steps=10**6)
    model.g.head.weight.data.zero_()
    model.g.head.bias.data.fill_(7.0)
    black = black_price(chain.spot, chain.strike, chain.tau, 0.25, chain.is_call)
    np.testing.assert_allclose(
        model.price(chain).detach(), black + 7 * chain.tau.numpy(), atol=1e-4
    )
    ones = torch.ones(len(chain), 2, dtype=torch.float64)
    assert (model.generator_at(chain, ones, ones) == 7).all()


def test_the_price_is_the_mean_over_paths_and_ignores_its_batch(chain, scrambled):
    model, batch = scrambled(build(chain), 0.4), chain.take(slice(-1, None))
    with torch.no_grad():
        y, _, z, _ = model.backward_pass(batch, drawn := noise(batch, 20_000, antithetic=True))
        # An untrained Z adds noise and nothing else, so the hedge is taken out again.
        starts = y[..., 0] + (z * drawn).sum(-1) * (batch.tau / 16).sqrt()
        price, together = (
            model.price(batch),
            model.price(chain.take(torch.arange(600) % len(chain))),
        )
    error = 3 * starts.std().item() / 20_000**0.5
    assert abs(price - model.expected_payoff(batch)) > 3 * error
    assert price.item() == pytest.approx(starts.mean().item(), abs=error)
    assert together[len(chain) - 1 :: len(chain)].tolist() == pytest.approx(
        [price.item()] * (600 // len(chain))
    )


def test_training_on_the_lattice_lowers_the_price_error(chain):
    model, rng = build(chain), torch.Generator().manual_seed(0)
    target = replace(chain, price=model.expected_payoff(chain) + 60 * chain.tau)
    objective = replace(REFERENCE, algorithm="tuned", path=0.001, path_quotes=2)
    adam = torch.optim.Adam(model.parameters(), 0.02)
    before = (model.price(target) - target.price).abs().mean()
    for _ in range(60):
        adam.zero_grad()
        model.losses(target, objective, rng)["loss"].backward()
        adam.step()
    assert (model.price(target) - target.price).abs().mean() < before / 5


def test_the_paper_schedule_is_the_published_one(train):
    short = ["schedule.pretrain.steps=1", "schedule.pretrain.batch_size=2", "model.widths=[4]"]
    config = Run(
        train("model=tengbinn", "schedule=paper", "+data.simulated.n_days=10", *short)
    ).config
    model, loss = config["model"], config["schedule"]["loss"]
    assert (model["inputs"], model["sigma"], model["n_steps"]) == ("raw", 0.25, 16)
    assert (loss["n_paths"], loss["algorithm"], loss["price"], loss["path"]) == (
        32,
        "reference",
        1,
        1,
    )


@pytest.mark.parametrize("change", [{"inputs": "log"}, {"sigma": 0}, {"beta": 2}, {"widths": []}])
def test_bad_settings_are_refused(chain, change):
    with pytest.raises(ConfigError, match=next(iter(change))):
        build(chain, **change)
