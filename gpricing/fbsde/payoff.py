"""European payoffs that are sums of calls and puts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gpricing.errors import ConfigError
from gpricing.fbsde.generators import Values

SIGNS = {"call": 1, "put": -1}


@dataclass(frozen=True)
class Leg:
    """``quantity`` calls or puts; a negative quantity is sold."""

    side: str
    strike: float
    quantity: float = 1.0

    def __post_init__(self) -> None:
        if self.side not in SIGNS:
            raise ConfigError(f"a leg's type is call or put, not {self.side!r}")
        if not 0 < self.strike < math.inf:
            raise ConfigError(f"a leg's strike must be a positive number, not {self.strike}")
        if not math.isfinite(self.quantity):
            raise ConfigError(f"a leg's quantity must be a finite number, not {self.quantity}")

    @staticmethod
    def parse(text: str) -> "Leg":
        """Read ``TYPE:STRIKE[:QUANTITY]``.

        >>> Leg.parse("call:105:-2")
        Leg(side='call', strike=105.0, quantity=-2.0)
        """
        side, *numbers = text.split(":")
        try:
            strike, quantity = map(float, [*numbers, "1"] if len(numbers) == 1 else numbers)
            return Leg(side.strip().lower(), strike, quantity)
        except ValueError:
            raise ConfigError(
                f"--leg {text}: write TYPE:STRIKE or TYPE:STRIKE:QUANTITY, as in call:105:-2"
            ) from None
        except ConfigError as error:
            raise ConfigError(f"--leg {text}: {error}") from None

    def gain(self, spot: Values) -> Values:
        """What exercising one unit would bring."""
        return SIGNS[self.side] * (spot - self.strike)


def payoff(legs: Sequence[Leg], spot: Values) -> Values:
    return sum((leg.quantity * leg.gain(spot).clip(min=0) for leg in legs), start=0 * spot)
