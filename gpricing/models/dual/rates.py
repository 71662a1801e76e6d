"""``model.generator=rates``: a generator with two numbers to learn, in place of a network."""

import torch
from torch import Tensor, nn

from gpricing.fbsde.generators import TwoRates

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
