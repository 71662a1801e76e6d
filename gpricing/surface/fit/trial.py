"""The quotes' prices under one value of the unknowns, and how they move with it."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from gpricing.black import Array
from gpricing.surface.fit.evidence import Evidence
from gpricing.surface.fit.shape import GROWTH, N_SHAPE, RATE, Frame

# Slopes need less accuracy than prices, so they take this many time steps as one.
_STRIDE = 6


@dataclass(frozen=True)
class Slopes:
    """The linear model of a :class:`Trial`.

    A change in an expiry's time values is summed up by ``N_SHAPE`` numbers, its *effect*. Earlier
    spans reach an expiry only through the effect on the one before, so the system is banded.

    Attributes:
        quotes: Each price's slope in its expiry's effect, growth and rate.
        inherited, own: Each effect's slope in the effect before, and in its own span's shape.
    """

    quotes: Array
    inherited: Array
    own: Array


class Trial:
    """The quotes' ``prices`` and ``time_values`` at these ``unknowns``, over the spot."""

    def __init__(self, frame: Frame, quotes: Evidence, unknowns: Array) -> None:
        self.frame, self.quotes, self.unknowns = frame, quotes, unknowns
        grid, j = frame.grid, quotes.expiry
        self._volatilities = frame.volatilities(unknowns)
        self._gains, mass = [], grid.start()
        for volatility, steps in zip(self._volatilities, frame.steps, strict=True):
            gains, masses = grid.march(mass, volatility, steps)
            self._gains.append(gains)
            mass = masses[-1]
        self._values = np.cumsum([gains.sum(0) for gains in self._gains], axis=0)
        prices, self._strike_slopes = grid.coefficients(self._values)
        self._unit = np.exp(unknowns[:, GROWTH] - unknowns[:, RATE] * frame.years)[j]
        self._k = k = quotes.strike * np.exp(-unknowns[j, GROWTH])
        self._splines = grid.splines(k)
        self._parity = quotes.is_call.astype(float) - (k > 1)
        self.time_values = self._unit * self._splines.values(prices, 2 * j + (k > 1))
        self.prices = self.time_values + self._unit * self._parity * (1 - k)

    def slopes(self) -> Slopes:
        frame, grid, j, k = self.frame, self.frame.grid, self.quotes.expiry, self._k
        # Call times put over their sum is smooth at the money, and is the time value far from it.
        values, gap = self._values, np.abs(grid.nodes - 1)
        profile = (values * (values + gap) / (2 * values + gap))[..., None]
        effects = profile * frame.bases
        changes = np.zeros((*effects.shape[:2], 2 * N_SHAPE))
        changes[1:, :, :N_SHAPE] = effects[:-1]
        for i, (gains, steps) in enumerate(zip(self._gains, frame.steps, strict=True)):
            starts = np.arange(0, len(steps), _STRIDE)
            strides = zip(
                np.add.reduceat(gains, starts), np.add.reduceat(steps, starts), strict=True
            )
            for gain, step in strides:
                changes[i, :, N_SHAPE:] += 2 * gain[:, None] * frame.bases[i]
                changes[i] = grid.diffuse(changes[i], self._volatilities[i], step)
        weighted = (effects / (profile + 1e-3 * profile.max(1, keepdims=True)) ** 2).mT
        summary = np.linalg.solve(weighted @ effects + 1e-7 * np.eye(N_SHAPE), weighted @ changes)

        table = np.pad(effects, ((0, 0), (1, 1), (0, 2))).reshape(-1, N_SHAPE + 2)
        columns = (self._splines.columns() + (effects.shape[1] + 2) * j).T
        weights = (self._splines.weights[0] * self._unit).T
        ends = np.arange(len(j) + 1) * columns.shape[1]
        slopes = csr_array((weights.ravel(), columns.ravel(), ends), (len(j), len(table))) @ table
        by_strike = self._splines.values(self._strike_slopes, 2 * j + (k > 1), 1)
        slopes[:, GROWTH] = self.prices - self._unit * k * (by_strike - self._parity)
        slopes[:, RATE] = -frame.years[j] * self.prices
        return Slopes(slopes, summary[..., :N_SHAPE], summary[..., N_SHAPE:])
