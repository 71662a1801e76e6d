"""The small network that corrects a day's curves. It sees no strike and no price level."""

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import silu

from gpricing.batch import DAYS_PER_YEAR
from gpricing.market.buckets import BUCKETS
from gpricing.models.anchored_anchors import Anchor
from gpricing.models.anchored_curves import Curves
from gpricing.signals.surface_fit import FACTORS

N_GATED = 5 * len(BUCKETS)
# Standardised inputs level off here, so that a crash moves the surface by a bounded amount.
SATURATION = 4.0
# Maturity enters as its decay over each of these spans, in days.
DECAY_DAYS = (5.0, 25.0, 120.0)
# No weights, however wild, scale a clock or the floor by more than e to this power.
LARGEST_CHANGE = 3.0


class Corrector(nn.Module):
    """At each knot: a shift of the basis, a factor on all the clocks, and one on each.

    Its head starts at 0, so an untrained network leaves its anchor as it is.

    Args:
        noise: Added to the standardised inputs in training, against overfitting few days.
        reach: The change in a log clock for a unit of output.
    """

    mean: Tensor
    std: Tensor

    def __init__(self, n_inputs: int, width: int, noise: float, reach: float) -> None:
        super().__init__()
        self.noise, self.reach = noise, reach
        self.register_buffer("mean", torch.zeros(n_inputs))
        self.register_buffer("std", torch.ones(n_inputs))
        self.first = nn.Linear(n_inputs + len(DECAY_DAYS), width)
        # At 0, so that opening the gate moves no price.
        self.sentiment_columns = nn.Parameter(torch.zeros(N_GATED, width))
        self.second = nn.Linear(width, width)
        self.head = nn.Parameter(torch.zeros(width, 2 + len(FACTORS)))
        self.floor = nn.Parameter(torch.zeros(()))

    def fit_scales(self, inputs: Float[Tensor, "day slot input"]) -> None:
        if len(inputs):
            spread = inputs.std((0, 1), correction=0)
            self.mean.copy_(inputs.mean((0, 1)))
            self.std.copy_(torch.where(spread > 1e-5, spread, 1.0))

    def forward(self, anchor: Anchor, gated_sentiment: Float[Tensor, "day gated"]) -> Curves:
        inputs = (anchor.inputs - self.mean) / self.std
        if self.training:
            # One draw a day, so that its maturities stay consistent.
            inputs = inputs + self.noise * torch.randn_like(inputs[:, :1])
        decays = torch.exp(-anchor.tau[..., None] * DAYS_PER_YEAR / inputs.new_tensor(DECAY_DAYS))
        hidden = self.first(torch.cat([_level_off(inputs, SATURATION), 4 * decays - 2], dim=-1))
        hidden = hidden + (gated_sentiment @ self.sentiment_columns)[:, None]
        output = silu(self.second(silu(hidden))) @ self.head
        basis, level, shape = output.split([1, 1, len(FACTORS)], dim=-1)
        return Curves.through(
            anchor.tau,
            anchor.basis + anchor.basis_unit * _level_off(basis[..., 0], 10 * LARGEST_CHANGE),
            anchor.clocks * _level_off(self.reach * (level / 2 + shape), LARGEST_CHANGE).exp(),
            anchor.tick * _level_off(self.floor, LARGEST_CHANGE).exp(),
        )

    def backbone(self) -> list[nn.Parameter]:
        return [*self.first.parameters(), *self.second.parameters()]


def _level_off(x: Tensor, limit: float) -> Tensor:
    return limit * torch.tanh(x / limit)
