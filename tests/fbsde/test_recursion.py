"""Paths, the recursion and the losses, against closed forms and values worked by hand."""

import itertools
import math

import numpy as np
import pytest
import torch

from gpricing.fbsde.generators import Linear, TwoRates, along
from gpricing.fbsde.losses import Objective, price_loss, rmse
from gpricing.fbsde.paths import normal_noise, simulate
from gpricing.fbsde.recursion import Solution, recurse

SPOT, STRIKE, SIGMA, MATURITY, RATE = 100.0, 100.0, 0.2, 0.5, 0.06
ONE = torch.ones(1, dtype=torch.float64)


def paths_from(noise, drift):
    sigma = SIGMA * ONE.expand(1, noise.shape[-1] + 1)
    return simulate(SPOT * ONE, MATURITY * ONE, drift * ONE, sigma, noise)


def gaussian(n_paths, n_steps, antithetic=False):
    return normal_noise((1, n_paths, n_steps), ONE, torch.Generator().manual_seed(0), antithetic)


def final_miss(generator, noise):
    """Y_N less the payoff of a call, when Y_0 and Z are those of Black-Scholes at RATE."""
    paths = paths_from(noise, generator.drift)
    left = (MATURITY - paths.time).clamp(min=1e-12)
    d1 = ((paths.spot / STRIKE).log() + (RATE + SIGMA**2 / 2) * left) / (SIGMA * left.sqrt())
    start, z = torch.full_like(noise[..., 0], 7.155896), SIGMA * paths.spot * torch.special.ndtr(d1)
    y = recurse(start, z, paths, along(generator, paths))
    return y[..., -1] - (paths.spot[..., -1] - STRIKE).clamp(min=0)


def order(steps, errors):
    assert all(finer < coarser for coarser, finer in itertools.pairwise(errors))
    return -np.polyfit(np.log(steps), np.log(errors), 1)[0]


@pytest.mark.parametrize(
    "generator", [Linear(RATE, RATE), Linear(RATE, -0.2), TwoRates(0.01, RATE, 0.01)], ids=repr
)
def test_the_discretisation_error_falls_as_one_over_root_n(generator):
    steps = [8, 32, 128, 512]
    errors = [final_miss(generator, gaussian(2000, n)).square().mean().sqrt() for n in steps]
    assert order(steps, errors) == pytest.approx(0.5, abs=0.05)


def test_the_bias_falls_as_one_over_n():
    """Every path of +-1 increments, so the mean is exact."""
    steps = [2, 4, 8, 16]
    signs = torch.tensor([-1.0, 1.0], dtype=torch.float64)
    trees = [torch.cartesian_prod(*[signs] * n)[None] for n in steps]
    errors = [final_miss(Linear(RATE, SIGMA**2 / 2), tree).mean().abs() for tree in trees]
    assert order(steps, errors) == pytest.approx(1.0, abs=0.1)


def test_the_wrong_generator_leaves_an_error_that_no_grid_removes():
    noise = gaussian(2000, 512)
    assert final_miss(Linear(0.01, 0.01), noise).mean() > 1
    assert final_miss(TwoRates(0.01, RATE, 0.01), noise).mean().abs() < 0.02


def test_two_steps_by_hand():
    paths = paths_from(torch.tensor([[[1.0, -2.0]]], dtype=torch.float64), 0.02)
    assert paths.spot.flatten().tolist() == pytest.approx(
        [100 * math.exp(x) for x in (0, 0.1, -0.1)]
    )
    z = torch.tensor([[[4.0, 6.0, 99.0]]], dtype=torch.float64)
    y = recurse(10 * ONE[None], z, paths, lambda i, y, z: y + (i + 1) * z)
    # dt = 1/4 and dW = 1/2, -1: 10 - 14/4 + 2, then 8.5 - 20.5/4 - 6.
    assert y.flatten().tolist() == pytest.approx([10, 8.5, -2.625])


def test_paths_have_the_forward_and_the_variance_of_a_changing_volatility():
    sigma = torch.tensor([[0.1, 0.5, 9.0]], dtype=torch.float64)
    last = simulate(SPOT * ONE, ONE, 0.05 * ONE, sigma, gaussian(100_000, 2)).spot[..., -1]
    assert last.mean() == pytest.approx(SPOT * math.exp(0.05), rel=0.004)
    assert last.log().var() == pytest.approx((0.01 + 0.25) / 2, rel=0.015)


def test_antithetic_paths_mirror_each_other():
    noise = gaussian(5, 3, antithetic=True)
    assert noise.shape == (1, 5, 3)
    assert torch.equal(noise[:, 3:], -noise[:, :2])


def test_losses_by_hand():
    objective = Objective(0.8, 0.1, 0.1, 2.0, 0.5, 2, 1, None, False, "tuned")
    price = price_loss(torch.tensor([11.0, 13.0]), torch.tensor([10.0, 20.0]), objective)
    assert price == pytest.approx(2 * 5 + 0.5 * 22.5)
    u, y = torch.tensor([[[1.0, 4.0, 9.0]]]), torch.tensor([[[1.0, 2.0]]])
    solution = Solution(u, y, y[..., :1])
    assert solution.path_loss() == pytest.approx(2**0.5)
    assert solution.terminal_loss(torch.tensor([[6.0]])) == 3


def test_a_perfect_fit_has_a_finite_gradient():
    estimate = torch.ones(3, requires_grad=True)
    rmse(estimate, torch.ones(3)).backward()
    assert not estimate.grad.any()
