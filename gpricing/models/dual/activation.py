"""The paper's adaptive activation."""

import torch
from torch import Tensor, nn
from torch.nn import functional


class AdaptiveActivation(nn.Module):
    """(a sin + b tanh + c GELU + d SiLU + e softplus)(x) / |(a, b, c, d, e)|."""

    def __init__(self) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.full((5,), 0.2))

    def forward(self, x: Tensor) -> Tensor:
        a, b, c, d, e = self.weight / self.weight.norm()
        return (
            a * x.sin()
            + b * x.tanh()
            + c * functional.gelu(x)
            + d * functional.silu(x)
            + e * functional.softplus(x)
        )
