"""Where the grid's spots and times lie."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from gpricing.black import Array
from gpricing.fbsde.grid.claims import Claim

_SAMPLES = (np.arange(64) + 0.5) / 32 - 1
# Two observations a year apart get as many steps as a payment. Closer ones get fewer, by the root
# of their gap, down to this share.
_LEAST_SHARE = 1 / 16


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
    ) -> "Nodes":
        """Nodes that crowd about each (spot, width in logs, weight), with one on each pin.

        At a lone centre of weight 1, they are ``spacing`` widths apart. A pin yields to an
        earlier one that needs the same node.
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
        knots = {0: (first, span[0]), math.ceil(last - first) + 1: (last, span[1])}
        for pin in pins:
            if span[0] < pin < span[1]:
                place = float(rank(np.log([pin]))[0])
                knots.setdefault(max(round(place - first), 1), (place, pin))
        order = sorted(knots)
        places, pinned = zip(*map(knots.get, order), strict=True)
        wanted = np.interp(np.arange(order[-1] + 1), order, places)
        logs = np.interp(wanted, ranks, fine)
        # One step of Newton's method takes out the corners of that interpolation.
        logs -= (rank(logs) - wanted) * spacing / (1 / np.hypot(logs[:, None] - at, width) @ weight)
        spots = np.exp(logs)
        spots[order] = pinned
        return cls(spots)

    def samples(self) -> Array:
        """Spots across each node's cell. A payoff's mean over them keeps the error second order."""
        return np.maximum(self.spots[:, None] + self.half_cell[:, None] * _SAMPLES, 0)


def step_times(claim: Claim, n_steps: int, also: Sequence[float] = ()) -> Array:
    """From 0 to the claim's end, through each of its events, in short steps next to a payment."""
    paid = sorted({0.0, claim.end, *(payment.time for payment in claim.payments)})
    watched = sorted({0.0, *(t.time for t in claim.triggers if not t.is_continuous)})
    fixed = np.unique([0.0, *claim.events, *(time for time in also if time < claim.end)])
    parts = [fixed[:0]]
    for start, end in pairwise(paid):
        count = max(2, math.ceil(n_steps * (1 - start / end) ** 0.75))
        parts.append(start + (end - start) * np.sin(np.linspace(0, np.pi / 2, count + 1)) ** 2)
    for start, end in pairwise(watched):
        count = max(2, round(n_steps * max(math.sqrt(end - start), _LEAST_SHARE)))
        parts.append(np.linspace(start, end, count + 1))
    # Rounding must not leave a second time a hair from an event's.
    free = np.concatenate(parts)
    return np.union1d(fixed, free[~np.isin(free.round(11), fixed.round(11))])
