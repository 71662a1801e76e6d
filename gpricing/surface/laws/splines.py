"""B-splines by de Boor's recursion, which gives every lower degree on its way.

A price, its slope and its density need three degrees at each strike. SciPy would take three
passes, and importing its module would be a tenth of the time of ``gpricing fit``.
"""

from dataclasses import dataclass

import numpy as np

from gpricing.black import Array


@dataclass(frozen=True, eq=False)
class Splines:
    """The B-splines that are not 0 at each of some points.

    Attributes:
        first: For each point, the position of the first of them.
        weights: By derivative, their values at one degree less each time, with a column a point.
    """

    first: np.ndarray
    weights: list[Array]

    @classmethod
    def at(cls, points: Array, knots: Array, degree: int) -> "Splines":
        """``degree`` knots at each end lie outside the domain, to which points are clipped."""
        edges = knots[degree:-degree]
        points = points.clip(edges[0], edges[-1])
        first = edges[1:-1].searchsorted(points, "right")
        gaps = knots.take(first + np.arange(1, 2 * degree + 1)[:, None]) - points
        weights = [np.ones((1, len(points)))]
        for order in range(1, degree + 1):
            before, after = gaps[degree - order : degree], gaps[degree : degree + order]
            shares, raised = weights[0] / (after - before), np.zeros((order + 1, len(points)))
            np.multiply(after, shares, out=raised[:-1])
            raised[1:] -= before * shares
            weights.insert(0, raised)
        return cls(first, weights)

    def values(self, table: Array, row: np.ndarray, derivative: int = 0) -> Array:
        """At each point, the spline whose coefficients are that point's ``row`` of the table."""
        weights, start = self.weights[derivative], self.first + table.shape[1] * row
        return np.einsum("bq,bq->q", weights, table.take(start + np.arange(len(weights))[:, None]))

    def columns(self) -> np.ndarray:
        """The positions of ``weights[0]``'s B-splines."""
        return self.first + np.arange(len(self.weights[0]))[:, None]
