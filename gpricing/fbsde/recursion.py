"""The backward equation, stepped forward from Y_0 as in the paper's Algorithm 1."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from gpricing.fbsde.losses import rmse
from gpricing.fbsde.paths import Paths

Generator = Callable[[int, Tensor, Tensor], Tensor]
"""g at step i, given Y_i and Z_i of shape (quote, path). Its other arguments are bound."""


@dataclass(frozen=True)
class Solution:
    """A candidate solution along some paths.

    Attributes:
        u: The value function at every node.
        y: Y_0 .. Y_{N-1}, from the recursion.
        z: Z_0 .. Z_{N-2}, which moved it.
    """

    u: Float[Tensor, "quote path node"]
    y: Float[Tensor, "quote path step"]
    z: Float[Tensor, "quote path move"]

    def terminal_loss(self, payoff: Float[Tensor, "quote path"]) -> Tensor:
        return rmse(self.u[..., -1], payoff)

    def path_loss(self) -> Tensor:
        return rmse(self.u[..., :-1], self.y)


def recurse(
    start: Float[Tensor, "quote path"],
    z: Float[Tensor, "quote path step"],
    paths: Paths,
    generator: Generator,
) -> Float[Tensor, "quote path step"]:
    """Y_0 .. Y_{N-1}, from Y_{i+1} = Y_i - g(i, Y_i, Z_i) dt + Z_i dW."""
    ys = [start]
    for i in range(z.shape[-1] - 1):
        y, z_i = ys[-1], z[..., i]
        ys.append(y - generator(i, y, z_i) * paths.dt[:, None] + z_i * paths.dw[..., i])
    return torch.stack(ys, dim=-1)
