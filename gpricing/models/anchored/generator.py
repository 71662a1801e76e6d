"""The anchored model's generator: discounting, plus what a small network adds to it."""

import torch
from jaxtyping import Float
from torch import Tensor, nn

from gpricing.batch import Batch
from gpricing.models.anchored.network import N_GATED

WIDTH = 32
# Amounts are over today's spot. These are their usual sizes, and that of g a year.
AMOUNT_UNIT, GENERATOR_UNIT = 0.1, 0.1


class Generator(nn.Module):
    """g = -r y + network(t, ln(X/K), Y, Z, tau, sigma, r, the curves, gated sentiment).

    The curves tell it how far the market's volatility and carry lie from those of the paths,
    which is most of what g has to make up.
    """

    def __init__(self) -> None:
        super().__init__()
        self.state = nn.Linear(8, WIDTH)
        self.solution = nn.Linear(2, WIDTH, bias=False)
        self.sentiment_columns = nn.Parameter(torch.zeros(N_GATED, WIDTH))
        self.second = nn.Linear(WIDTH, WIDTH)
        self.head = nn.Parameter(torch.zeros(WIDTH))

    def encode(
        self,
        batch: Batch,
        time: Float[Tensor, "quote 1 node"],
        spot: Float[Tensor, "quote path node"],
        sigma: Float[Tensor, "quote 1 node"],
        curves: Float[Tensor, "quote 1 node curve"],
        gated_sentiment: Float[Tensor, "quote gated"],
    ) -> Float[Tensor, "quote path node width"]:
        """The first layer's share of all that the recursion does not change."""
        strike, tau, rate, is_call = (
            x[:, None, None] for x in (batch.strike, batch.tau, batch.rate, batch.is_call)
        )
        left = (tau - time).clamp(min=1e-4)
        deviation = curves[..., 1:].sum(-1).clamp(min=1e-8).sqrt()
        inputs = torch.broadcast_tensors(
            time / tau.clamp(min=1e-4),
            3 * torch.tanh(torch.log(spot / strike) / (3 * deviation)),
            left.log() / 2 + 1,
            sigma.log() + 1.5,
            (deviation / left.sqrt()).log() + 1.5,
            torch.tanh(10 * curves[..., 0] / left),
            10 * rate,
            is_call.to(spot.dtype),
        )
        sentiment = gated_sentiment @ self.sentiment_columns
        return self.state(torch.stack(inputs, dim=-1)) + sentiment[:, None, None]

    def forward(
        self,
        encoded: Float[Tensor, "quote start width"],
        rate: Float[Tensor, " quote"],
        y: Float[Tensor, "quote path"],
        z: Float[Tensor, "quote path"],
    ) -> Float[Tensor, "quote path"]:
        hidden = torch.tanh(encoded + self.solution(torch.stack([y, z], dim=-1) / AMOUNT_UNIT))
        learned = nn.functional.silu(self.second(hidden)) @ self.head
        return GENERATOR_UNIT * learned - rate[:, None] * y

    def backbone(self) -> list[nn.Parameter]:
        return [*self.state.parameters(), *self.solution.parameters(), *self.second.parameters()]
