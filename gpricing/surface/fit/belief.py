"""What is believed of the unknowns before any quote is seen: a Gaussian walk across expiries."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from gpricing.black import Array
from gpricing.surface.fit.shape import N_SHAPE, PLACES, Frame

# The log local volatility of a usual smile, less its value at the money.
USUAL_SHAPE = 0.4 * (np.hypot(1, PLACES) - 1) - 0.1 * PLACES


@dataclass(frozen=True)
class Doubts:
    """Standard deviations. Each pair is for the first expiry, and then for a step to the next.

    Attributes:
        level, tilt, bend, ripple: Of the log local volatility: its height and its slope, and
            departures that reach over several standard deviations or over less than one.
        event: Of one span's height alone, as when it holds an announcement.
        forward: Of ln(forward / spot).
        carry: Of the same, for each year of the step.
        rate: Of the interest rate, whose step is for a year.
    """

    level: tuple[float, float]
    tilt: tuple[float, float]
    bend: tuple[float, float]
    ripple: tuple[float, float]
    event: float
    forward: tuple[float, float]
    carry: float
    rate: tuple[float, float]
    reach: tuple[float, float] = (1.4, 0.45)
    nugget: float = 0.1


UNINFORMED = Doubts(
    (1.0, 0.3), (0.3, 0.1), (0.6, 0.3), (0.1, 0.1), 0.15, (0.01, 1e-3), 0.05, (0.03, 0.005)
)
# Around a forecast, or another surface.
INFORMED = Doubts(
    (0.06, 0.03),
    (0.02, 0.01),
    (0.05, 0.03),
    (0.02, 0.02),
    0.01,
    (2e-3, 3e-4),
    0.005,
    (0.003, 0.001),
)


@dataclass(frozen=True, eq=False)
class Belief:
    """The ``mean`` of each expiry's unknowns, and the precision of each step in the departure."""

    mean: Array
    precisions: Array

    @classmethod
    def around(cls, mean: Array, frame: Frame, doubts: Doubts) -> "Belief":
        gaps = np.diff(frame.years, prepend=0)
        ages = np.append(0, np.diff(np.log(frame.clock)))
        covariances = [
            _covariance(doubts, min(j, 1), age, gap)
            for j, (age, gap) in enumerate(zip(ages, gaps, strict=True))
        ]
        return cls(mean, np.linalg.inv(covariances))

    def pulls(self, unknowns: Array) -> tuple[float, Array]:
        """Half the squared distance from the belief, and its gradient."""
        steps = np.diff(unknowns - self.mean, axis=0, prepend=0)
        pulls = (self.precisions @ steps[..., None])[..., 0]
        return float((steps * pulls).sum() / 2), -np.diff(pulls, axis=0, append=0)


def _covariance(doubts: Doubts, later: int, age: float, gap: float) -> Array:
    """``age`` is the step in log maturity, and ``gap`` the step in years."""
    shape = doubts.level[later] ** 2 + doubts.tilt[later] ** 2 * np.outer(PLACES, PLACES)
    shape += doubts.bend[later] ** 2 * _matern(doubts.reach[0]) + doubts.ripple[
        later
    ] ** 2 * _matern(doubts.reach[1])
    if later:
        shape = shape * (age + doubts.nugget) + doubts.event**2
    forward = doubts.forward[later] ** 2 + (doubts.carry * gap) ** 2
    rate = doubts.rate[later] ** 2 * (gap if later else 1)
    return block_diag(shape + 1e-8 * np.eye(N_SHAPE), forward, rate)


def _matern(length: float) -> Array:
    distance = np.sqrt(5) * np.abs(PLACES[:, None] - PLACES) / length
    return (1 + distance + distance**2 / 3) * np.exp(-distance)
