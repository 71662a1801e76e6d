"""Integrated Gradients of the price, from the ablation's baseline to each day's inputs."""

from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from gpricing.analysis.ablation import baseline_days
from gpricing.batch import Batch
from gpricing.models.branches import Branches
from gpricing.signals.sentiment import FEATURES
from gpricing.units import REALIZED_WINDOWS

INPUTS = ("volatility", "realized", "sentiment")
VOLATILITY_FEATURES = ("trajectory", *(f"realized_{window}" for window in REALIZED_WINDOWS))
ALL_FEATURES = (*VOLATILITY_FEATURES, *FEATURES)
CHUNK = 1024


def integrated_gradients(
    model: Branches, batch: Batch, steps: int
) -> Float[Tensor, "quote feature"]:
    """(x - x') times the mean of df/dx on the line from x' to x, for each of ``ALL_FEATURES``.

    The days of the trajectory count as one feature. A row sums to the quote's price less its
    baseline price, up to the error of the Gauss-Legendre rule on ``steps`` points.
    """
    starts = range(0, len(batch), CHUNK)
    return torch.cat([_integrate(model, batch.take(slice(i, i + CHUNK)), steps) for i in starts])


@torch.enable_grad()
def _integrate(model: Branches, batch: Batch, steps: int) -> Float[Tensor, "quote feature"]:
    batch = batch.unshared()
    baseline = baseline_days(model, batch.days)
    start = {name: getattr(baseline, name) for name in INPUTS}
    move = {name: getattr(batch.days, name) - start[name] for name in INPUTS}
    total = {name: torch.zeros_like(move[name]) for name in INPUTS}
    for node, weight in zip(*np.polynomial.legendre.leggauss(steps), strict=True):
        point = {n: (start[n] + (node + 1) / 2 * move[n]).requires_grad_() for n in INPUTS}
        price = model.price(replace(batch, days=replace(batch.days, **point)))
        if not price.requires_grad:
            break  # The model reads none of these inputs.
        slopes = torch.autograd.grad(price.sum(), list(point.values()), materialize_grads=True)
        for name, slope in zip(INPUTS, slopes, strict=True):
            total[name] += weight / 2 * slope * move[name]
    trajectory = total["volatility"].sum(-1, keepdim=True)
    return torch.cat([trajectory, total["realized"], total["sentiment"]], dim=-1)
