"""Where the grid's spots and times lie."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Protocol

import numpy as np
from scipy.special import betainc

from gpricing.black import Array
from gpricing.fbsde.grid.claims import Claim

_SAMPLES = (np.arange(64) + 0.5) / 32 - 1
# Two observations a year apart get as many steps as a payment. Closer ones get fewer, by the root
# of their gap, down to this share.
_LEAST_SHARE = 1 / 16


class Pace(Protocol):
    """A rising map from years to a clock, and its inverse."""

    def clock(self, years: Array) -> Array: ...

    def years_at(self, clock: Array) -> Array: ...


class Nodes:
    """Rising spots, with the weights of the neighbours below and above in X u_X and X^2 u_XX / 2.

    The differences are in the spot, not its log, so a straight line is exact. The two ends take
    u to be straight.
    """

    def __init__(self, spots: Array) -> None:
        self.spots, gaps = spots, np.diff(spots)
        below, above = np.append(gaps[0], gaps) / spots, np.append(gaps, gaps[-1]) / spots
        self.half_cell = spots * (below + above) / 4
        self.curve = np.array([1 / below, 1 / above]) / (below + above)
        self.slope = self.curve * [-above, below]
        self.curve[:, [0, -1]] = 0
        self.slope[:, 0], self.slope[:, -1] = (0, 1 / above[0]), (-1 / below[-1], 0)
        self.below, self.above = below, above

    @classmethod
    def around(
        cls,
        span: tuple[float, float],
        centres: Iterable[tuple[float, float, float]],
        pins: Iterable[float],
        spacing: float,
        jumps: Iterable[float] = (),
    ) -> "Nodes":
        """Nodes that crowd about each (spot, width in logs, weight), with one on each pin.

        At a lone centre of weight 1, they are ``spacing`` widths apart. Each of ``jumps`` lies
        halfway between two nodes, or a nonlinear equation would converge at first order. A level
        yields to an earlier one that needs the same place.
        """
        low, high = np.log(span)
        at, width, weight = np.array(list(centres)).T
        at = np.log(at)

        def rank(logs: Array) -> Array:
            return np.arcsinh((logs[:, None] - at) / width) @ weight / spacing

        reach = np.arcsinh((high - low) / width.min())
        fine = at[:, None] + width[:, None] * np.sinh(np.linspace(-reach, reach, 400))
        fine = np.unique(np.append(fine, [low, high]).clip(low, high))
        ranks = rank(fine)
        first, last = ranks[[0, -1]]
        count = math.ceil(last - first) + 1
        knots, exact = {0.0: first, float(count): last}, {0: span[0], count: span[1]}
        for level, offset in [*((pin, 0.0) for pin in pins), *((jump, 0.5) for jump in jumps)]:
            place = float(rank(np.log([level]))[0])
            index = max(round(place - first - offset), 1) + offset
            if span[0] < level < span[1] and all(abs(index - other) >= 1 for other in knots):
                knots[index] = place
                exact |= {} if offset else {int(index): level}
        wanted = np.interp(np.arange(count + 1), *zip(*sorted(knots.items()), strict=True))
        logs = np.interp(wanted, ranks, fine)
        # One step of Newton's method takes out the corners of that interpolation.
        logs -= (rank(logs) - wanted) * spacing / (1 / np.hypot(logs[:, None] - at, width) @ weight)
        spots = np.exp(logs)
        spots[[*exact]] = [*exact.values()]
        return cls(spots)

    def samples(self) -> Array:
        """Spots across each node's cell. A payoff's mean over them keeps the error second order."""
        return np.maximum(self.spots[:, None] + self.half_cell[:, None] * _SAMPLES, 0)


def step_times(claim: Claim, n_steps: int, crowding: int = 2, pace: Pace | None = None) -> Array:
    """From 0 to the claim's end, through each of its events, and evenly on the clock of ``pace``.

    Steps shrink toward a jump, by the power ``crowding``.
    """
    clock, years_at = (pace.clock, pace.years_at) if pace else (np.asarray,) * 2
    paid = np.unique([0.0, claim.end, *(payment.time for payment in claim.payments)])
    watched = np.unique([0.0, *(t.time for t in claim.triggers if not t.is_continuous)])
    parts = []
    for start, end in pairwise(clock(paid)):
        count = max(2, math.ceil(n_steps * (1 - start / end) ** 0.75))
        # They shrink toward today too, where the law is a point and smiles are steepest.
        shares = betainc(2 if start else 3, crowding, np.linspace(0, 1, count + 1))
        parts.append(start + (end - start) * shares)
    for start, end in pairwise(clock(watched)):
        count = max(2, round(n_steps * max(math.sqrt(end - start), _LEAST_SHARE)))
        parts.append(end - (end - start) * np.linspace(0, 1, count + 1) ** (crowding - 1))
    fixed, free = np.array([0.0, *claim.events]), years_at(np.concatenate(parts))
    # Rounding must not leave a second time a hair from an event's.
    after = np.searchsorted(fixed, free - 1e-12)
    return np.union1d(fixed, free[np.append(fixed, np.inf)[after] > free + 1e-12])
