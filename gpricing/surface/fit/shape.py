"""The fit's unknowns, and the law that they make.

Each expiry has one row of unknowns: the spline of the log local volatility since the expiry
before, then ln(forward / spot), then the interest rate. The spline's argument is the log strike
in that expiry's own standard deviations, so like rows mean like smiles at any maturity.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpricing.black import Array
from gpricing.surface.laws.diffusion import Diffusion, time_steps
from gpricing.surface.laws.grid import Grid
from gpricing.surface.laws.splines import Splines
from gpricing.units import DAYS_PER_YEAR

# The spline's coefficients sit at these values of asinh(log strike / deviation).
_SPACING = 0.3
PLACES = _SPACING * np.arange(-14, 13)
N_SHAPE = len(PLACES)
GROWTH, RATE = N_SHAPE, N_SHAPE + 1
_KNOTS = PLACES[0] + _SPACING * np.arange(-2, N_SHAPE + 2)
_LOG_VOLATILITY_RANGE = np.log([1e-3, 14.0])
_LAST_CLOCK = 210.0


@dataclass(frozen=True, eq=False)
class Frame:
    """The fitted maturities, in ``years`` and on the ``clock``, with their rough widths."""

    years: Array
    clock: Array
    deviation: Array

    @cached_property
    def grid(self) -> Grid:
        days = max(self.clock[0] * DAYS_PER_YEAR, 1)
        return Grid.around(min(self.deviation[0] / days**0.5, 0.05))

    @cached_property
    def steps(self) -> list[Array]:
        return [np.diff(span) for span in time_steps(self.clock)]

    @cached_property
    def bases(self) -> Array:
        """The splines at each node, by expiry."""
        return self._bases(self.deviation)

    def volatilities(self, unknowns: Array) -> Array:
        return _volatilities(self.bases, unknowns[:, :N_SHAPE])

    def law(self, unknowns: Array) -> Diffusion:
        """After the last expiry, the later half's mean shape goes on, and widens with time."""
        last, shapes = self.clock[-1], unknowns[:, :N_SHAPE]
        shares = np.diff(np.maximum(self.clock / last, 0.5), prepend=0.5) * 2
        late = np.log(shares @ np.exp(2 * shapes)) / 2
        stretch = 2.0 ** np.arange(1, max(np.log2(_LAST_CLOCK / last), 1) + 1)
        beyond = _volatilities(self._bases(self.deviation[-1] * stretch**0.5), late[None])
        volatilities = np.vstack([self.volatilities(unknowns), beyond])
        return Diffusion(np.append(self.clock, last * stretch), self.grid.edges, volatilities)

    def _bases(self, deviation: Array) -> Array:
        place = np.arcsinh(np.log(self.grid.nodes) / deviation[:, None])
        splines, bases = Splines.at(place.ravel(), _KNOTS, 3), np.zeros((place.size, N_SHAPE))
        bases[np.arange(place.size), splines.columns()] = splines.weights[0]
        return bases.reshape(*place.shape, N_SHAPE)


def _volatilities(bases: Array, shapes: Array) -> Array:
    return np.exp((bases @ shapes[..., None])[..., 0].clip(*_LOG_VOLATILITY_RANGE))
