"""The small networks that correct a day's curves. They see no strike and no price level."""

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import silu

from gpricing.market.buckets import BUCKETS
from gpricing.models.anchored.anchors import Anchor
from gpricing.models.anchored.curves import Curves
from gpricing.surface.previous.clocks import FACTORS
from gpricing.units import DAYS_PER_YEAR

N_GATED = 5 * len(BUCKETS)
# Standardised inputs level off here, so that a crash moves the surface by a bounded amount.
SATURATION = 4.0
# Maturity enters as its decay over each of these spans, in days.
DECAY_DAYS = (5.0, 25.0, 120.0)
# Bounds for any weights: on the log of a clock or of the floor, and on the basis in its units.
LARGEST_CHANGE, LARGEST_SHIFT = 4.0, 30.0


class Perceptron(nn.Module):
    """Two hidden layers on standardised inputs and maturity. It starts at 0."""

    mean: Tensor
    std: Tensor

    def __init__(self, n_inputs: int, n_outputs: int, width: int, noise: float) -> None:
        super().__init__()
        self.noise = noise
        self.register_buffer("mean", torch.zeros(n_inputs))
        self.register_buffer("std", torch.ones(n_inputs))
        self.first = nn.Linear(n_inputs + len(DECAY_DAYS), width)
        self.second = nn.Linear(width, width)
        self.head = nn.Linear(width, n_outputs)
        for weight in self.head.parameters():
            nn.init.zeros_(weight)

    def fit_scales(self, inputs: Float[Tensor, "day slot input"]) -> None:
        spread = inputs.std((0, 1), correction=0)
        self.mean.copy_(inputs.mean((0, 1)))
        self.std.copy_(torch.where(spread > 1e-5, spread, 1.0))

    def forward(
        self,
        inputs: Float[Tensor, "day slot input"],
        maturity: Float[Tensor, "day slot decay"],
        extra: Float[Tensor, "day 1 width"] | float = 0.0,
    ) -> Float[Tensor, "day slot output"]:
        inputs = (inputs - self.mean) / self.std
        if self.training:
            # One draw a day, so that its maturities stay consistent.
            inputs = inputs + self.noise * torch.randn_like(inputs[:, :1])
        hidden = self.first(torch.cat([level_off(inputs, SATURATION), maturity], dim=-1))
        return self.head(silu(self.second(silu(hidden + extra))))

    def backbone(self) -> list[nn.Parameter]:
        return [*self.first.parameters(), *self.second.parameters()]


class Corrector(nn.Module):
    """At each knot: a shift of the basis, a factor on all the clocks, and one on each.

    Basis and clocks have a network each. With a few hundred days to learn from, keeping each
    one's inputs from the other validates better than sharing. Sentiment moves the clocks alone.

    Args:
        n_inputs: Of the basis, and of the clocks.
        noise: Added to the standardised inputs in training.
        reach: The change in a log clock for a unit of output.
    """

    def __init__(self, n_inputs: tuple[int, int], width: int, noise: float, reach: float) -> None:
        super().__init__()
        self.reach = reach
        self.basis = Perceptron(n_inputs[0], 1, width, noise)
        self.clocks = Perceptron(n_inputs[1], 1 + len(FACTORS), width, noise)
        # At 0, so that opening the gate moves no price.
        self.sentiment_columns = nn.Parameter(torch.zeros(N_GATED, width))
        self.floor = nn.Parameter(torch.zeros(()))

    def fit_scales(self, anchor: Anchor) -> None:
        self.basis.fit_scales(anchor.basis_inputs)
        self.clocks.fit_scales(anchor.clock_inputs)

    def forward(self, anchor: Anchor, gated_sentiment: Float[Tensor, "day gated"]) -> Curves:
        maturity = maturities(anchor.tau)
        shift = self.basis(anchor.basis_inputs, maturity)[..., 0]
        sentiment = (gated_sentiment @ self.sentiment_columns)[:, None]
        change = self.reach * self.clocks(anchor.clock_inputs, maturity, sentiment)
        return Curves.through(
            anchor.tau,
            anchor.basis + anchor.basis_unit * level_off(shift, LARGEST_SHIFT),
            anchor.clocks * level_off(change[..., :1] / 2 + change[..., 1:], LARGEST_CHANGE).exp(),
            anchor.tick * level_off(self.floor, LARGEST_CHANGE).exp(),
        )

    def backbone(self) -> list[nn.Parameter]:
        return [*self.basis.backbone(), *self.clocks.backbone()]


def maturities(tau: Float[Tensor, "day slot"]) -> Float[Tensor, "day slot decay"]:
    spans = tau.new_tensor(DECAY_DAYS) / DAYS_PER_YEAR
    return 4 * torch.exp(-tau[..., None] / spans) - 2


def level_off(x: Tensor, limit: float) -> Tensor:
    return limit * torch.tanh(x / limit)
