"""A model's prices and their derivatives, in float64."""

import copy
import math
from dataclasses import replace

import pandas as pd
import torch
from torch import Tensor

from gpricing.batch import Batch
from gpricing.black import black_odds
from gpricing.models.base import PricingModel
from gpricing.models.branches import Branches
from gpricing.units import DAYS_PER_YEAR, VOLATILITY_POINT

GREEKS = ("price", "delta", "gamma", "vega", "theta")
FIGURES = (*GREEKS, "hedge_delta", "forward", "discount")
# Quotes taken at once. Second derivatives of a network keep each activation several times over.
_NETWORK_CHUNK, _MIXTURE_CHUNK = 256, 8192
# Of the volatility in points, the maturity in days, and today's log return.
_STEPS = (1e-3, 1e-5, 1e-6)


def greeks(model: Branches, batch: Batch) -> dict[str, Tensor]:
    """``FIGURES`` for each quote.

    - ``delta`` and ``gamma`` are per unit of the spot, with the day's other inputs fixed.
    - ``vega`` is for one point (0.01) of volatility: see ``docs/pricing.md`` for which one.
    - ``theta`` is the slope in the time to expiry, per calendar day less.
    - ``hedge_delta`` lets today's return move with the spot, so it adds what the model has
      learned about how the smile and the forward answer a move. See :func:`_bounded_hedge`.
    """
    if model.shared.sentiment_mean.dtype != torch.float64:
        model = copy.deepcopy(model).double()
    with torch.inference_mode(False):
        batch = batch.to(batch.spot.device, torch.float64)
        table = batch.spot.new_zeros(len(FIGURES), len(batch))
        for branch, rows in model.route(batch):
            if branch.has_mixture:
                mine = batch.take(rows)
                table[:, rows] = _bounded_hedge(branch, mine, mixture_greeks(branch, mine))
            else:
                for part in rows.split(_NETWORK_CHUNK):
                    table[:, part] = network_greeks(branch, batch.take(part))
    return dict(zip(FIGURES, table, strict=True))


@torch.no_grad()
def prices(model: Branches, batch: Batch) -> Tensor:
    """Prices alone. A mixture's network runs once for each day and expiry."""
    if not model.shared.has_mixture:
        return model.price(batch)
    price = torch.zeros_like(batch.spot)
    for branch, rows in model.route(batch):
        slices, group = _slices(batch.take(rows))
        weight, forward, variance, discount = branch.mixture(slices)
        terms = torch.stack([weight * discount[:, None], forward.log(), variance], dim=1)
        for part, own in zip(rows.split(_MIXTURE_CHUNK), group.split(_MIXTURE_CHUNK), strict=True):
            a, m, v = terms[own].unbind(1)
            price[part] = (a * _black(batch.take(part), m, v)[0]).sum(1).clamp(min=0)
    return price


@torch.enable_grad()
def hedge_deltas(model: Branches, batch: Batch) -> Tensor:
    """``hedge_delta`` alone, for a fraction of the cost: in the model's own precision."""
    if model.shared.has_mixture:
        return greeks(model, batch)["hedge_delta"]
    slope, still = torch.zeros_like(batch.spot), batch.spot.new_zeros(())
    for branch, rows in model.route(batch):
        for part in rows.split(_NETWORK_CHUNK):
            move = torch.zeros_like(slope[part], requires_grad=True)
            moved = _shifted(branch, batch.take(part).unshared(), still, still, move)
            price = branch.price(replace(moved, spot=moved.spot * move.exp()))
            slope[part] = torch.autograd.grad(price.sum(), move)[0]
    return slope / batch.spot


@torch.enable_grad()
def network_greeks(model: PricingModel, batch: Batch) -> Tensor:
    """``FIGURES`` by automatic differentiation of any model, with a row of days for each quote."""
    spot = batch.spot.clone().requires_grad_()
    shifts = [torch.zeros_like(spot, requires_grad=True) for _ in _STEPS]
    price = model.price(_shifted(model, replace(batch.unshared(), spot=spot), *shifts))
    delta, vega, theta, response = torch.autograd.grad(
        price.sum(), [spot, *shifts], create_graph=True, materialize_grads=True
    )
    (gamma,) = torch.autograd.grad(delta.sum(), spot, materialize_grads=True)
    hedge = delta + response / spot
    figures = [price, delta, gamma, vega, theta, hedge, *model.forward_curve(batch)]
    return torch.stack(figures).detach()


@torch.no_grad()
def mixture_greeks(model: PricingModel, batch: Batch) -> Tensor:
    """The same for a mixture of lognormals, without running the network for each strike.

    The mixture's parameters are differenced once for each day and expiry. They are smooth on the
    scale of ``_STEPS`` even where a price is not, and Black's formula does the rest exactly.
    """
    slices, group = _slices(batch)

    def parameters(shifts: Tensor) -> Tensor:
        weight, forward, variance, discount = model.mixture(_shifted(model, slices, *shifts))
        return torch.stack([weight * discount[:, None], forward.log(), variance], dim=1)

    steps = batch.spot.new_tensor(_STEPS)
    middle = parameters(torch.zeros_like(steps))
    up, down = (torch.stack([*map(parameters, sign * steps.diag())], 1) for sign in (1, -1))
    slopes = (up - down) / (2 * steps[:, None, None])
    parts = [
        _chain_rule(batch.take(rows), middle[group[rows]], slopes[group[rows]])
        for rows in torch.arange(len(batch), device=group.device).split(_MIXTURE_CHUNK)
    ]
    return torch.cat([torch.cat(parts, 1), torch.stack(model.forward_curve(slices))[:, group]])


def _slices(batch: Batch) -> tuple[Batch, Tensor]:
    """One quote of each day, expiry and spot, and each quote's place among them."""
    terms = {k: getattr(batch, k).cpu().numpy() for k in ("day", "tau", "spot", "rate")}
    groups = pd.DataFrame(terms).groupby(list(terms), sort=False).ngroup()
    group = torch.tensor(groups.to_numpy(), device=batch.day.device)
    return batch.take(torch.tensor(groups.drop_duplicates().index.to_numpy()).to(group)), group


def _bounded_hedge(model: PricingModel, batch: Batch, figures: Tensor) -> Tensor:
    """Keep a call's ``hedge_delta`` between 0 and the forward's delta, and a put's opposite.

    The learned response is a regression, which can overshoot where delta is near either end.
    Beyond the surface's last expiry it would grow with the maturity, so it is scaled back.
    """
    _, delta, _, _, _, hedge, forward, discount = figures
    if (reach := model.surface_reach(batch.days)) is not None:
        reach = reach[batch.day]
        known = torch.where(reach > 0, reach / batch.tau, 1.0).clamp(max=1)
        hedge = delta + known * (hedge - delta)
    whole = discount * forward / batch.spot
    lowest = torch.where(batch.is_call, 0.0, -whole)
    figures[FIGURES.index("hedge_delta")] = hedge.clamp(lowest, lowest + whole)
    return figures


def _black(batch: Batch, m: Tensor, v: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Black's undiscounted price at log forward m and total variance v, its slope in m, and d1."""
    side, strike = 2 * batch.is_call[:, None].to(m.dtype) - 1, batch.strike[:, None]
    asset, cash, d1 = black_odds(m - strike.log(), v.sqrt(), side)
    by_m = side * m.exp() * asset
    return by_m - side * strike * cash, by_m, d1


def _chain_rule(batch: Batch, parameters: Tensor, slopes: Tensor) -> Tensor:
    """The sum of a B(m, v) over components, and its derivatives from those of (a, m, v).

    B is :func:`_black`. The spot enters only as a factor of each forward.
    """
    a, m, v = parameters.unbind(1)
    black, by_m, d1 = _black(batch, m, v)
    by_v = (m - d1**2 / 2).exp() / (8 * math.pi * v).sqrt()

    gradient = torch.stack([black, a * by_m, a * by_v], dim=1)
    vega, theta, response = (slopes * gradient[:, None]).sum((2, 3)).T
    price = (a * black).sum(1).clamp(min=0)
    delta, gamma = gradient[:, 1].sum(1) / batch.spot, 2 * gradient[:, 2].sum(1) / batch.spot**2
    return torch.stack([price, delta, gamma, vega, theta, delta + response / batch.spot])


def _shifted(
    model: PricingModel, batch: Batch, points: Tensor, days: Tensor, move: Tensor
) -> Batch:
    """Move in the directions of ``_STEPS``: all quotes alike, or each with its own row of days."""
    state = model.shift_volatility(batch.days, VOLATILITY_POINT * points)
    state = replace(state, log_return=state.log_return + move)
    return replace(batch, tau=batch.tau - days / DAYS_PER_YEAR, days=state)
