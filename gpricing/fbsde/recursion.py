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
        y: The recursion's Y_0 .. Y_{N-1} as in Algorithm 1, or up to Y_N.
        z: The Z that moved it, so one fewer.
    """

    u: Float[Tensor, "quote path node"]
    y: Float[Tensor, "quote path point"]
    z: Float[Tensor, "quote path move"]

    def terminal_loss(self, payoff: Float[Tensor, "quote path"]) -> Tensor:
        return rmse(self.u[..., -1], payoff)

    def path_loss(self) -> Tensor:
        return rmse(self.u[..., : self.y.shape[-1]], self.y)


def recurse(
    start: Float[Tensor, "*stack quote path"],
    z: Float[Tensor, "*stack quote path point"],
    paths: Paths,
    generator: Generator,
) -> Float[Tensor, "*stack quote path point"]:
    """Y wherever Z is given, from Y_{i+1} = Y_i - g(i, Y_i, Z_i) dt + Z_i dW.

    Algorithm 1 gives Z_0 .. Z_{N-1}. The last Z moves nothing.
    """
    ys = [start]
    for i, z_i in enumerate(z.unbind(-1)[:-1]):
        y = ys[-1]
        ys.append(y - generator(i, y, z_i) * paths.dt[:, None] + z_i * paths.dw[..., i])
    return torch.stack(ys).movedim(0, -1)
