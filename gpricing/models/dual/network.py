"""The network shape that the paper uses twice: for the value u, and for the generator g."""

from itertools import pairwise

import torch
from jaxtyping import Float
from torch import Tensor, nn

from gpricing.models.dual.activation import AdaptiveActivation

EXPANSION = 50
WIDTHS = (300, 256, 256, 128)
N_SENTIMENT = 5


class GatedNetwork(nn.Module):
    """Per-variable expansion and gated sentiment, four adaptive layers, then linear heads."""

    def __init__(self, n_inputs: int, n_heads: int, dropout: float) -> None:
        super().__init__()
        bound = 0.01 * (6 / (1 + EXPANSION)) ** 0.5  # Xavier with gain 0.01, for each 1 -> 50 map
        self.expansion_weight = nn.Parameter(
            torch.empty(n_inputs, EXPANSION).uniform_(-bound, bound)
        )
        self.expansion_bias = nn.Parameter(torch.zeros(n_inputs, EXPANSION))
        # The first layer's columns for sentiment stand apart from the backbone, so that they
        # can train while it is frozen. They start at 0, so opening the gate moves no price.
        self.embedding = nn.Linear(N_SENTIMENT, EXPANSION, bias=False)
        self.sentiment_columns = nn.Parameter(torch.zeros(WIDTHS[0], EXPANSION))
        sizes = (n_inputs * EXPANSION, *WIDTHS)
        self.layers = nn.ModuleList(nn.Linear(a, b) for a, b in pairwise(sizes))
        self.activations = nn.ModuleList(AdaptiveActivation() for _ in WIDTHS)
        self.dropout = nn.Dropout(dropout)
        self.heads = nn.Linear(WIDTHS[-1], n_heads)

    def forward(
        self,
        inputs: Float[Tensor, "*rows input"],
        gated_sentiment: Float[Tensor, "*#rows 5"],
    ) -> Float[Tensor, "*rows head"]:
        hidden = (inputs[..., None] * self.expansion_weight + self.expansion_bias).flatten(-2)
        for depth, (layer, activation) in enumerate(
            zip(self.layers, self.activations, strict=True)
        ):
            hidden = layer(hidden)
            if depth == 0:
                hidden = hidden + self.embedding(gated_sentiment) @ self.sentiment_columns.T
            hidden = self.dropout(activation(hidden))
        return self.heads(hidden)

    def backbone(self) -> list[nn.Parameter]:
        shared = [*self.layers.parameters(), *self.activations.parameters()]
        return [self.expansion_weight, self.expansion_bias, *shared]
