"""A model's prices and their derivatives, in float64."""

import copy
import math
from dataclasses import replace
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from gpricing.batch import DAYS_PER_YEAR, Batch
from gpricing.models.base import PricingModel
from gpricing.models.branches import Branches

GREEKS = ("price", "delta", "gamma", "vega", "theta")
VOLATILITY_POINT = 0.01
# Quotes taken at once. Second derivatives of a network keep each activation several times over.
_NETWORK_CHUNK, _MIXTURE_CHUNK = 256, 8192
# Of the log spot, the volatility in points and the maturity in days.
_STEPS = (2e-5, 1e-3, 1e-5)


def greeks(model: Branches, batch: Batch) -> dict[str, Tensor]:
    """``GREEKS`` for each quote, with the ``forward`` and ``discount`` that its price rests on.

    - ``delta`` and ``gamma`` are per unit of the spot. Today's return moves with the spot, since
      yesterday's close does not. The quote stays in its bucket.
    - ``vega`` is for one point (0.01) on every volatility that the model sees.
    - ``theta`` is for one calendar day less to expiry.

    A model with no forward curve has r = 0 and the spot as its forward.
    """
    if model.shared.sentiment_mean.dtype != torch.float64:
        model = copy.deepcopy(model).double()
    with torch.inference_mode(False):
        batch = batch.to(batch.spot.device, torch.float64)
        table = batch.spot.new_zeros(len(GREEKS) + 2, len(batch))
        for branch, rows in model.route(batch):
            if hasattr(branch, "mixture"):
                table[:, rows] = mixture_greeks(branch, batch.take(rows))
            else:
                for part in rows.split(_NETWORK_CHUNK):
                    table[:, part] = network_greeks(branch, batch.take(part))
    price, slope, bend, *others = table
    # Both routes differentiate in the log of the spot.
    values = price, slope / batch.spot, (bend - slope) / batch.spot**2, *others
    return dict(zip((*GREEKS, "forward", "discount"), values, strict=True))


@torch.enable_grad()
def deltas(model: Branches, batch: Batch) -> Tensor:
    """Delta alone, for a fraction of the cost: one derivative, in the model's own precision."""
    if hasattr(model.shared, "mixture"):
        return greeks(model, batch)["delta"]
    slope, still = torch.zeros_like(batch.spot), batch.spot.new_zeros(())
    for branch, rows in model.route(batch):
        for part in rows.split(_NETWORK_CHUNK):
            shift = torch.zeros_like(slope[part], requires_grad=True)
            price = branch.price(_shifted(branch, batch.take(part).unshared(), shift, still, still))
            slope[part] = torch.autograd.grad(price.sum(), shift)[0]
    return slope / batch.spot


@torch.enable_grad()
def network_greeks(model: PricingModel, batch: Batch) -> Tensor:
    """Automatic differentiation of any model, with a row of days for each quote."""
    shifts = [torch.zeros_like(batch.spot, requires_grad=True) for _ in _STEPS]
    price = model.price(_shifted(model, batch.unshared(), *shifts))
    slope, *others = torch.autograd.grad(
        price.sum(), shifts, create_graph=True, materialize_grads=True
    )
    (bend,) = torch.autograd.grad(slope.sum(), shifts[0], materialize_grads=True)
    return torch.stack([price, slope, bend, *others, batch.spot, torch.ones_like(price)]).detach()


@torch.no_grad()
def mixture_greeks(model: Any, batch: Batch) -> Tensor:
    """The same for a mixture of lognormals, without running the network for each strike.

    The mixture's parameters are differenced once for each day and expiry. They are smooth on the
    scale of ``_STEPS`` even where a price is not, and Black's formula does the rest exactly.
    """
    terms = {k: getattr(batch, k).cpu().numpy() for k in ("day", "tau", "spot", "rate")}
    groups = pd.DataFrame(terms).groupby(list(terms), sort=False).ngroup()
    group = torch.tensor(groups.to_numpy(), device=batch.day.device)
    slices = batch.take(torch.tensor(groups.drop_duplicates().index.to_numpy()).to(group))

    def parameters(shifts: Tensor) -> Tensor:
        weight, forward, variance, discount = model.mixture(_shifted(model, slices, *shifts))
        return torch.stack([weight * discount[:, None], forward.log(), variance], dim=1)

    steps = batch.spot.new_tensor(_STEPS)
    middle = parameters(torch.zeros_like(steps))
    up, down = (torch.stack([*map(parameters, sign * steps.diag())], 1) for sign in (1, -1))
    first = (up - down) / (2 * steps[:, None, None])
    second = (up[:, 0] - 2 * middle + down[:, 0]) / steps[0] ** 2
    parts = [
        _chain_rule(batch.strike[rows], batch.is_call[rows], middle[own], first[own], second[own])
        for rows in torch.arange(len(batch), device=group.device).split(_MIXTURE_CHUNK)
        for own in [group[rows]]
    ]
    return torch.cat([torch.cat(parts, 1), torch.stack(model.forward_curve(slices))[:, group]])


def _chain_rule(
    strike: Tensor, is_call: Tensor, middle: Tensor, first: Tensor, second: Tensor
) -> Tensor:
    """The sum of a B(m, v) over components and its derivatives, from those of (a, m, v).

    B is Black's undiscounted price at log forward m and total variance v.
    """
    a, m, v = middle.unbind(1)
    side, strike, deviation = 2.0 * is_call[:, None] - 1, strike[:, None], v.sqrt()
    d1 = (m - strike.log()) / deviation + deviation / 2
    d2 = d1 - deviation
    by_m = side * m.exp() * torch.erfc(-side * d1 / math.sqrt(2)) / 2
    black = by_m - side * strike * torch.erfc(-side * d2 / math.sqrt(2)) / 2
    by_v = (m - d1**2 / 2).exp() / (math.sqrt(8 * math.pi) * deviation)

    gradient = torch.stack([black, a * by_m, a * by_v], dim=1)
    slope, vega, theta = (first * gradient[:, None]).sum((2, 3)).T
    da, dm, dv = first[:, 0].unbind(1)
    curvature = 2 * dm**2 - 2 * d2 / deviation * dm * dv + (d1 * d2 - 1) / (2 * v) * dv**2
    cross = 2 * da * (by_m * dm + by_v * dv) + a * (by_m * dm**2 + by_v * curvature)
    bend = (second * gradient).sum((1, 2)) + cross.sum(1)
    return torch.stack([(a * black).sum(1).clamp(min=0), slope, bend, vega, theta])


def _shifted(model: Any, batch: Batch, log_spot: Tensor, points: Tensor, days: Tensor) -> Batch:
    """Move along the Greeks' three directions: all quotes alike, or each with its own day."""
    state, amount = batch.days, VOLATILITY_POINT * points
    if hasattr(model, "shift_volatility"):
        state = model.shift_volatility(state, amount)
    else:
        state = replace(state, volatility=state.volatility + amount[..., None])
    return replace(
        batch,
        spot=batch.spot * log_spot.exp(),
        tau=batch.tau - days / DAYS_PER_YEAR,
        days=replace(state, log_return=state.log_return + log_spot),
    )
