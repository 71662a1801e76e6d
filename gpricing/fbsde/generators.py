"""Known generators, for arrays and tensors alike. Any g(y, z, sigma) with a drift will serve."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np

from gpricing.black import Array
from gpricing.errors import ConfigError

# A number, an array or a tensor. To name the last would import torch, which the grid does without.
Values: TypeAlias = Any
_NUDGE = 1e-6


@runtime_checkable
class KnownGenerator(Protocol):
    """g in price units a year, for paths whose spot grows at ``drift``."""

    @property
    def drift(self) -> Values: ...

    def __call__(self, y: Values, z: Values, sigma: Values) -> Values: ...


@dataclass(frozen=True)
class Linear:
    """Black-Scholes: g = -r y - (drift - r) z / sigma. The price does not depend on the drift."""

    rate: Values
    drift: Values

    def __call__(self, y: Values, z: Values, sigma: Values) -> Values:
        return -self.rate * y - (self.drift - self.rate) * z / sigma


@dataclass(frozen=True)
class TwoRates:
    """Bergman's market, where cash earns r and costs R: the linear g + (R - r) (z / sigma - y)+.

    The hedge holds z / sigma in the underlying, so whatever exceeds y is borrowed.

    >>> TwoRates(lend=0.25, borrow=0.5, drift=0.25)(np.array([10.0]), 10.0, 0.25).tolist()
    [5.0]
    """

    lend: Values
    borrow: Values
    drift: Values

    def __call__(self, y: Values, z: Values, sigma: Values) -> Values:
        debt = (z / sigma - y).clip(min=0)
        return Linear(self.lend, self.drift)(y, z, sigma) + (self.borrow - self.lend) * debt


@dataclass(frozen=True)
class Frictions:
    """What the user states about hedging. Market prices do not identify it.

    Attributes:
        vol_band: Volatility may lie anywhere within this much of the market's.
        borrow_spread: Debt costs this much more than cash earns.
        cost: Each trade in the underlying costs this share of its value.
    """

    vol_band: float | int = 0.0
    borrow_spread: float | int = 0.0
    cost: float | int = 0.0

    def __post_init__(self) -> None:
        for name, most, example in (
            ("vol_band", 1, "0.02 for 2 volatility points"),
            ("borrow_spread", 1, "0.02 for 2% a year"),
            ("cost", 0.1, "0.0005 for 5 basis points"),
        ):
            if not 0 <= (value := getattr(self, name)) < most:
                raise ConfigError(
                    f"--{name.replace('_', '-')} {value}: give a decimal from 0 to below {most}, "
                    f"as in {example}"
                )

    def __bool__(self) -> bool:
        return bool(self.vol_band or self.borrow_spread or self.cost)

    @property
    def financing(self) -> TwoRates | None:
        """What the spread adds to a linear generator."""
        return TwoRates(0.0, self.borrow_spread, 0.0) if self.borrow_spread else None

    def variances(self, sigma: Array, interval: float) -> tuple[Array, Array]:
        """The variances that a seller must allow for where gamma is negative, and positive.

        Hedging every ``interval`` years trades sigma X |X gamma| sqrt(2 / (pi interval)) a year
        (Leland). A variance stops at 0, below which the equation has no solution.
        """
        toll = 2 * self.cost * math.sqrt(2 / (math.pi * interval))
        low, high = np.maximum(sigma - self.vol_band, 0), sigma + self.vol_band
        return low * np.maximum(low - toll, 0), high * (high + toll)


def tangent(generator: Callable[..., Values], y: Array, holding: Array, sigma: Array) -> tuple:
    """g's slopes in y and in ``holding`` = z / sigma, and the tangent plane's value at 0."""
    if type(generator) is TwoRates:
        rate: Values = np.where(holding > y, generator.borrow, generator.lend)
        return -rate, rate - generator.drift, 0.0
    nudge = _NUDGE * (np.abs(y) + np.abs(holding)) + 1e-100
    g, moved_y, moved_z = (
        generator(y + dy, sigma * (holding + dz), sigma)
        for dy, dz in ((0, 0), (nudge, 0), (0, nudge))
    )
    by_y, by_holding = (moved_y - g) / nudge, (moved_z - g) / nudge
    return by_y, by_holding, g - by_y * y - by_holding * holding


def along(generator: KnownGenerator, paths: Any) -> Callable[[int, Values, Values], Values]:
    """Bind a known generator to some ``Paths``, as the recursion takes it."""
    return lambda i, y, z: generator(y, z, paths.sigma[:, i, None])
