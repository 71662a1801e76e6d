"""A simulated market whose generator is known, and a bare training loop, for the solver's studies.

Under two rates a call's hedge always borrows and a put's always lends. So calls are worth
Black-Scholes at the borrowing rate and puts at the lending rate, which no linear g allows.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from gpricing.batch import Batch, Days
from gpricing.black import black_odds
from gpricing.fbsde.generators import TwoRates
from gpricing.fbsde.losses import Objective
from gpricing.models.dual import Dual
from gpricing.units import TRADING_DAYS_PER_YEAR

SIGMA = 0.2
# The dual model's paths have no drift.
GENERATOR = TwoRates(lend=0.02, borrow=0.10, drift=0.0)


def exact(spot: Tensor, strike: Tensor, left: Tensor, is_call: Tensor) -> tuple[Tensor, Tensor]:
    """Y and Z with ``left`` years to go."""
    sign = torch.where(is_call, 1.0, -1.0)
    owed = strike * (-torch.where(is_call, GENERATOR.borrow, GENERATOR.lend) * left).exp()
    asset, cash, _ = black_odds((spot / owed).log(), SIGMA * left.sqrt(), sign)
    holding = sign * spot * asset
    return holding - sign * owed * cash, SIGMA * holding


def simulated_quotes(count: int) -> Batch:
    """Index options of up to half a year, struck within two deviations of the spot."""
    spot, tau = 3500 + 1000 * torch.rand(count), 0.01 + 0.49 * torch.rand(count)
    strike = spot * (SIGMA * tau.sqrt() * (4 * torch.rand(count) - 2)).exp()
    is_call, sigma = torch.rand(count) < 0.5, torch.full((count, 4), SIGMA)
    return Batch(
        spot=spot,
        strike=strike,
        tau=tau,
        trading_days=(tau * TRADING_DAYS_PER_YEAR).long(),
        rate=torch.zeros(count),
        is_call=is_call,
        bucket=torch.zeros(count, dtype=torch.long),
        price=exact(spot, strike, tau, is_call)[0],
        day=torch.arange(count),
        days=Days(sigma, sigma, torch.randn(count, 10), torch.zeros(count), sigma[:, :0]),
    )


def objective(
    n_steps: int,
    n_paths: int,
    path_quotes: int | None,
    antithetic: bool = True,
    algorithm: str = "tuned",
) -> Objective:
    """The paper's weights."""
    return Objective(0.8, 0.1, 0.1, 1.0, 1.0, n_steps, n_paths, path_quotes, antithetic, algorithm)


def fitted(
    quotes: Batch,
    losses: Objective,
    steps: int,
    hidden: Sequence[int] = (),
    generator: str = "network",
) -> Dual:
    """A dual model trained on batches of 128, blind to the ``hidden`` input channels."""
    model = Dual(inputs="scaled", dropout=0.0, generator=generator)
    model.fit_scales(quotes)
    model.scaling.factor[list(hidden)] = 0
    optimizer = torch.optim.AdamW(model.parameters(), weight_decay=1e-5, fused=True)
    for step in range(steps):
        cosine = (1 + math.cos(math.pi * step / steps)) / 2
        optimizer.param_groups[0]["lr"] = 1e-3 * min(20 * (step + 1) / steps, cosine)
        optimizer.zero_grad()
        batch = quotes.take(torch.randint(len(quotes), (128,)))
        model.losses(batch, losses, torch.default_generator)["loss"].backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 10.0, foreach=True)
        optimizer.step()
    return model.eval()
