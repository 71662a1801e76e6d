"""A martingale that hops between neighbouring strikes, and the spline that smooths its prices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dptsv

from gpricing.black import Array
from gpricing.surface.laws.splines import Splines

# Prices are quintic in the strike, so the density has two continuous derivatives.
DEGREE = 5
_SPACING, _FARTHEST = 0.1, 12.0
# A mass that every node starts with, so that none underflows to 0.
_TRACE = 1e-150


@dataclass(frozen=True, eq=False)
class Grid:
    """The ``edges`` of a spline's pieces, as strikes over the forward.

    The chain lives on the spline's Greville nodes, and its call prices there are the spline's
    coefficients. Such a spline keeps straight lines, convexity and order, so it adds no arbitrage.
    The two outermost nodes absorb, and have no time value. Arrays here leave them out.
    """

    edges: Array

    @classmethod
    def around(cls, deviation: float) -> "Grid":
        """Fine enough for a law of this width, and as fine in proportion for every wider one."""
        half = int(np.ceil(np.arcsinh(_FARTHEST / deviation) / _SPACING))
        return cls(np.exp(deviation * np.sinh(_SPACING * np.arange(-half, half + 1))))

    @cached_property
    def nodes(self) -> Array:
        return self._all_nodes[1:-1]

    def start(self) -> Array:
        """The masses at time 0, which sit on the two nodes around 1."""
        right = int(np.searchsorted(self.nodes, 1.0))
        low, high = self.nodes[right - 1 : right + 1]
        mass = np.full(len(self.nodes), _TRACE)
        mass[right - 1 : right + 1] += np.array([high - 1, 1 - low]) / (high - low)
        return mass

    def march(self, mass: Array, volatility: Array, steps: Array) -> tuple[Array, Array]:
        """Implicit steps of Dupire's equation: each one's gain in time value, and its masses.

        The matrix has a positive inverse, so both are positive however long a step is.
        """
        inertia = self._inertia(volatility) / steps[:, None]
        diagonal, coupling = inertia + self._stiffness, self._coupling
        gains = np.empty_like(inertia)
        for i in range(len(steps)):
            gains[i] = gain = dptsv(diagonal[i], coupling, mass)[2]
            mass = inertia[i] * gain
        return gains, inertia * gains

    def diffuse(self, values: Array, volatility: Array, step: float) -> Array:
        """Carry changes in the time values, a column for each, through one implicit step."""
        inertia = self._inertia(volatility) / step
        return dptsv(inertia + self._stiffness, self._coupling, inertia[:, None] * values)[2]

    def splines(self, strike: Array) -> Splines:
        return Splines.at(strike, self._knots, DEGREE)

    def coefficients(self, values: Array) -> tuple[Array, Array]:
        """Of the price and of its slope: for each row of time values, the put's and the call's."""
        gap = self._all_nodes - 1
        payoffs = np.maximum([gap, -gap], 0)
        prices = np.pad(values, ((0, 0), (1, 1)))[:, None] + payoffs
        slopes = np.diff(prices) / np.diff(self._all_nodes)
        return prices.reshape(2 * len(values), -1), slopes.reshape(2 * len(values), -1)

    def densities(self, masses: Array) -> Array:
        """The density's coefficients. They come from the masses, so no rounding can turn one."""
        knots = np.pad(self.edges, DEGREE - 2, mode="edge")
        return masses * (DEGREE - 1) / (knots[DEGREE - 1 :] - knots[: 1 - DEGREE])

    def _inertia(self, volatility: Array) -> Array:
        return self._widths / volatility**2

    @cached_property
    def _knots(self) -> Array:
        return np.pad(self.edges, DEGREE, mode="edge")

    @cached_property
    def _all_nodes(self) -> Array:
        return np.convolve(self._knots[1:-1], np.full(DEGREE, 1 / DEGREE), mode="valid")

    @cached_property
    def _widths(self) -> Array:
        return (self._all_nodes[2:] - self._all_nodes[:-2]) / self.nodes**2

    @cached_property
    def _stiffness(self) -> Array:
        gaps = np.diff(self._all_nodes)
        return 1 / gaps[:-1] + 1 / gaps[1:]

    @cached_property
    def _coupling(self) -> Array:
        return -1 / np.diff(self.nodes)
