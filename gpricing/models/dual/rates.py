"""``model.generator=rates``: a generator with two numbers to learn, in place of a network."""

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn import functional

from gpricing.fbsde.generators import TwoRates, along
from gpricing.fbsde.paths import Paths
from gpricing.fbsde.recursion import Solution, recurse

# Adam moves a weight by about its learning rate a step. This lets every schedule reach any rate.
GAIN = 5.0


class LearnedRates(nn.Module):
    """The lending rate r and the borrowing rate R, from 0.

    Nothing holds R above r: where prices do not fit a market with two rates, that should show.
    """

    def __init__(self) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.zeros(2))

    def rates(self) -> Tensor:
        return GAIN * self.weight

    def generator(self) -> TwoRates:
        lend, borrow = self.rates()
        # The dual model's paths have no drift.
        return TwoRates(lend, borrow, drift=0.0)

    def solution(
        self, u: Float[Tensor, "quote path node"], z: Float[Tensor, "quote path step"], paths: Paths
    ) -> Solution:
        """The recursion up to Y_N. Algorithm 1 stops short, and so never ties g to the payoff."""
        y = recurse(u[..., 0], functional.pad(z, (0, 1)), paths, along(self.generator(), paths))
        return Solution(u, y, z)
