"""What is believed of the unknowns before any quote is seen: a random walk across expiries."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gpricing.black import Array
from gpricing.surface.fit.shape import GROWTH, N_SHAPE, PLACES, RATE, Frame

# The log local volatility of a usual smile, less its value at the money.
USUAL_SHAPE = 0.4 * (np.hypot(1, PLACES) - 1) - 0.1 * PLACES
# How far a bend and a ripple reach, in the units of PLACES.
_BEND, _RIPPLE = 1.4, 0.45
# Even expiries a day apart differ as much as a step of this size in log maturity.
_LEAST_AGE = 0.1


@dataclass(frozen=True)
class Doubts:
    """Standard deviations. Each pair is for the first expiry, and then for a step to the next.

    Attributes:
        level, tilt, bend, ripple: Of the log local volatility: its height, its slope, and wide
            and narrow departures from a line. Their step is for one unit of log maturity.
        event: Of one span's height alone, as when it holds an announcement.
        forward: Of ln(forward / spot).
        carry: Of the same, for each year of the step.
        rate: Of the interest rate, whose step is for a year.
        fade: Not a deviation: how fast a departure in the shape dies away with log maturity.
        knee: Nor this: the squared size of a step past which it is resisted less and less.
    """

    level: tuple[float, float]
    tilt: tuple[float, float]
    bend: tuple[float, float]
    ripple: tuple[float, float]
    event: float
    forward: tuple[float, float]
    carry: float
    rate: tuple[float, float]
    fade: float
    knee: float


UNINFORMED = Doubts(
    level=(1.0, 0.3),
    tilt=(0.3, 0.1),
    bend=(0.4, 0.15),
    ripple=(0.04, 0.03),
    event=0.15,
    forward=(0.01, 1e-3),
    carry=0.05,
    rate=(0.03, 0.005),
    fade=0.0,
    knee=25.0,
)
# Around a forecast, or another surface.
INFORMED = Doubts(
    level=(0.04, 0.03),
    tilt=(0.015, 0.015),
    bend=(0.05, 0.05),
    ripple=(0.01, 0.01),
    event=0.01,
    forward=(1e-3, 7e-4),
    carry=0.005,
    rate=(0.007, 0.007),
    fade=2.5,
    knee=6.0,
)


@dataclass(frozen=True, eq=False)
class Belief:
    """Each expiry departs from its ``mean`` by the ``kept`` share of the last one's, and a step.

    A step has Student's t law with these ``precisions``, so firm quotes can overrule any belief.
    """

    mean: Array
    kept: Array
    precisions: Array
    knee: float

    @classmethod
    def around(cls, mean: Array, frame: Frame, doubts: Doubts) -> "Belief":
        gaps, ages = np.diff(frame.years, prepend=0), np.append(0, np.diff(np.log(frame.clock)))
        first, later = _shape_covariance(doubts, 0), _shape_covariance(doubts, 1)
        covariance = np.zeros((*mean.shape, mean.shape[1]))
        shapes = covariance[:, :N_SHAPE, :N_SHAPE]
        shapes[:] = later * (ages + _LEAST_AGE)[:, None, None] + doubts.event**2
        shapes[0] = first
        which = np.minimum(np.arange(len(gaps)), 1)
        forward, rate = np.take(doubts.forward, which), np.take(doubts.rate, which)
        covariance[:, GROWTH, GROWTH] = forward**2 + (doubts.carry * gaps) ** 2
        covariance[:, RATE, RATE] = rate**2 * np.where(which, gaps, 1)
        kept = np.ones_like(mean)
        kept[:, :N_SHAPE] = np.exp(-doubts.fade * ages)[:, None]
        return cls(mean, kept, np.linalg.inv(covariance), doubts.knee)

    def loss(self, unknowns: Array) -> float:
        return float(self.knee * np.log1p(self._steps(unknowns)[1] / self.knee).sum() / 2)

    def linearised(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """The loss's gradient, and its curvature within each expiry and with the next."""
        steps, squares = self._steps(unknowns)
        precisions = self.precisions / (1 + squares / self.knee)[:, None, None]
        gradient = (precisions @ steps[..., None])[..., 0]
        gradient[:-1] -= (self.kept * gradient)[1:]
        across = -self.kept[1:, :, None] * precisions[1:]
        precisions[:-1] -= across * self.kept[1:, None]
        return gradient, precisions, across

    def _steps(self, unknowns: Array) -> tuple[Array, Array]:
        steps = unknowns - self.mean
        steps[1:] -= self.kept[1:] * steps[:-1]
        return steps, np.einsum("ja,jab,jb->j", steps, self.precisions, steps)


@cache
def _shape_covariance(doubts: Doubts, later: int) -> Array:
    line = doubts.level[later] ** 2 + doubts.tilt[later] ** 2 * np.outer(PLACES, PLACES)
    waves = doubts.bend[later] ** 2 * _matern(_BEND) + doubts.ripple[later] ** 2 * _matern(_RIPPLE)
    return line + waves


def _matern(length: float) -> Array:
    distance = np.sqrt(5) * np.abs(PLACES[:, None] - PLACES) / length
    return (1 + distance + distance**2 / 3) * np.exp(-distance)
