"""Given exact prices and hedges under two rates, the path loss is least at those rates."""

import runpy
from pathlib import Path

import pytest
import torch

from gpricing.fbsde.paths import normal_noise
from gpricing.models.dual.rates import LearnedRates
from gpricing.models.dual.terms import first_paths

KNOWN = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "known_market.py"))


def test_the_path_loss_finds_both_rates_on_the_quick_grid():
    torch.manual_seed(0)
    batch = KNOWN["simulated_quotes"](400)
    noise = normal_noise((400, 2, 8), batch.spot, torch.default_generator, True).sign()
    _, paths = first_paths(batch, noise)
    left = (batch.tau[:, None] - paths.time).clamp(min=1e-8)[:, None]
    contract = batch.strike[:, None, None], left, batch.is_call[:, None, None]
    u, z = KNOWN["exact"](paths.spot, *contract)
    rates = LearnedRates()
    optimizer = torch.optim.LBFGS(rates.parameters(), line_search_fn="strong_wolfe")

    def loss():
        optimizer.zero_grad()
        value = rates.solution(u, z[..., :-1], paths).path_loss()
        value.backward()
        return value

    optimizer.step(loss)
    assert rates.rates().tolist() == pytest.approx([0.02, 0.10], abs=0.005)
