"""Generators with known answers. Any differentiable g(y, z, sigma) with a drift will serve."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from torch import Tensor

from gpricing.fbsde.paths import Paths
from gpricing.fbsde.recursion import Generator


@runtime_checkable
class KnownGenerator(Protocol):
    """g in price units a year, for paths whose spot grows at ``drift``."""

    @property
    def drift(self) -> float: ...

    def __call__(self, y: Tensor, z: Tensor, sigma: Tensor) -> Tensor: ...


@dataclass(frozen=True)
class Linear:
    """Black-Scholes: g = -r y - (drift - r) z / sigma. The price does not depend on the drift."""

    rate: float
    drift: float

    def __call__(self, y: Tensor, z: Tensor, sigma: Tensor) -> Tensor:
        return -self.rate * y - (self.drift - self.rate) * z / sigma


@dataclass(frozen=True)
class TwoRates:
    """Bergman's market, where cash earns r and costs R: the linear g + (R - r) (z / sigma - y)+.

    The hedge holds z / sigma in the underlying, so whatever exceeds y is borrowed.

    >>> import torch
    >>> y, z, sigma = torch.tensor([10.0, 10.0, 0.25]).unbind()
    >>> TwoRates(lend=0.25, borrow=0.5, drift=0.25)(y, z, sigma)
    tensor(5.)
    """

    lend: float
    borrow: float
    drift: float

    def __call__(self, y: Tensor, z: Tensor, sigma: Tensor) -> Tensor:
        debt = (z / sigma - y).clamp(min=0)
        return Linear(self.lend, self.drift)(y, z, sigma) + (self.borrow - self.lend) * debt


def along(generator: KnownGenerator, paths: Paths) -> Generator:
    """Bind a known generator to some paths, as the recursion takes it."""
    return lambda i, y, z: generator(y, z, paths.sigma[:, i, None])
