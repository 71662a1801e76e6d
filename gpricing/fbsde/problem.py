"""The problem that the network solver and the grid solver both take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gpricing.errors import ConfigError
from gpricing.fbsde.generators import KnownGenerator
from gpricing.fbsde.payoff import Leg


@dataclass(frozen=True)
class Problem:
    """A payoff at ``maturity`` years, on a spot with constant volatility."""

    legs: Sequence[Leg]
    spot: float
    sigma: float
    maturity: float
    generator: KnownGenerator

    def __post_init__(self) -> None:
        if not self.legs:
            raise ConfigError("There is nothing to price: give at least one leg")
        for name in ("spot", "sigma", "maturity"):
            if not 0 < getattr(self, name) < math.inf:
                raise ConfigError(f"{name} must be a positive number, not {getattr(self, name)}")
