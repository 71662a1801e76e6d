"""A diffusion whose local volatility is smooth in the strike: the law of a fitted surface."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from gpricing.black import Array
from gpricing.surface.laws.base import Values
from gpricing.surface.laws.grid import DEGREE, Grid
from gpricing.surface.laws.splines import Splines

# Each step adds this share to the time that has passed.
_STEP = 0.025


def time_steps(times: Array) -> list[Array]:
    """For each span between ``times``, the clock at its start and after each of its steps.

    Stored surfaces are priced through these steps, so a change needs a new format version.
    """
    lead = times[0] / 10
    ends = np.append(0, times) + lead
    counts = np.maximum(np.ceil(np.diff(np.log(ends)) / _STEP), 2).astype(int)
    spans = [np.geomspace(ends[j], ends[j + 1], n + 1) - lead for j, n in enumerate(counts)]
    for span, start, end in zip(spans, np.append(0, times[:-1]), times, strict=True):
        span[[0, -1]] = start, end
    return spans


class _Tables(NamedTuple):
    """Spline coefficients at each of ``clocks``. Prices are linear in the clock between them."""

    clocks: Array
    prices: Array
    slopes: Array
    densities: Array
    growths: Array


@dataclass(frozen=True, eq=False)
class Diffusion:
    """The volatility at each node of a :class:`Grid`, with a row for the span up to each time.

    Any positive volatilities give prices that are free of arbitrage. After the last time, which a
    fit puts beyond 200 years, the law stands still.
    """

    kind: ClassVar[str] = "diffusion"
    times: Array
    edges: Array
    volatilities: Array

    def __post_init__(self) -> None:
        if self.volatilities.shape != (len(self.times), len(self.edges) + DEGREE - 3):
            raise ValueError("the volatilities need a row for each time and a column for each node")
        if any((np.diff(part, prepend=0) <= 0).any() for part in (self.times, self.edges)):
            raise ValueError("the times and the edges must rise")
        if (self.volatilities <= 0).any() or not self.edges[0] < 1 < self.edges[-1]:
            raise ValueError("each volatility must be positive, and the edges must enclose 1")

    def prices(self, strike: Array, clock: Array) -> Array:
        step, share = self._locate(clock)
        sided = 2 * step + (strike > 1)
        return _blend(self._grid.splines(strike), self._tables.prices, sided, 2, share, 0)

    def at(self, strike: Array, clock: Array) -> Values:
        tables, (step, share) = self._tables, self._locate(clock)
        splines, sided = self._grid.splines(strike), 2 * step + (strike > 1)
        return Values(
            _blend(splines, tables.prices, sided, 2, share, 0),
            _blend(splines, tables.slopes, sided, 2, share, 1),
            _blend(splines, tables.densities, step, 1, share, 2),
            splines.values(tables.growths, step),
        )

    def local_variance(self, strike: Array, clock: Array) -> Array:
        """Dupire's ratio in the middle of each step, which holds for the whole of it."""
        tables, step = self._tables, self._locate(clock)[0]
        splines = self._grid.splines(strike)
        density = _blend(splines, tables.densities, step, 1, 0.5, 2)
        ratio = 2 * splines.values(tables.growths, step) / strike**2 / density
        # Where next to no mass has come yet, the ratio tells of the grid and not of the law.
        span = np.minimum(np.searchsorted(self.times, clock * (1 - 1e-12)), len(self.times) - 1)
        own = splines.values(self.volatilities, span, 2) ** 2
        return np.clip(ratio, own / 2, own * 2)

    def _locate(self, clock: Array) -> tuple[np.ndarray, Array]:
        clocks = self._tables.clocks
        step = np.clip(np.searchsorted(clocks, clock * (1 - 1e-12)) - 1, 0, len(clocks) - 2)
        return step, np.minimum((clock - clocks[step]) / (clocks[step + 1] - clocks[step]), 1)

    @cached_property
    def _grid(self) -> Grid:
        return Grid(self.edges)

    @cached_property
    def _tables(self) -> _Tables:
        grid, spans = self._grid, time_steps(self.times)
        gains, masses = [], [grid.start()[None]]
        for span, volatility in zip(spans, self.volatilities, strict=True):
            gain, mass = grid.march(masses[-1][-1], volatility, np.diff(span))
            gains.append(gain)
            masses.append(mass)
        clocks, gain = np.concatenate([[0], *(span[1:] for span in spans)]), np.vstack(gains)
        prices, slopes = grid.coefficients(np.pad(gain, ((1, 0), (0, 0))).cumsum(0))
        growths = np.pad(gain / np.diff(clocks)[:, None], ((0, 0), (1, 1)))
        return _Tables(clocks, prices, slopes, grid.densities(np.vstack(masses)), growths)


def _blend(
    splines: Splines, table: Array, row: np.ndarray, stride: int, share: Array | float, order: int
) -> Array:
    """A ``share`` of the way from one ``row`` of a derivative's table to the next step's."""
    before, after = (splines.values(table, row + i, order) for i in (0, stride))
    return (1 - share) * before + share * after
