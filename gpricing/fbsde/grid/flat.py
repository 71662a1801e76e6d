"""The network solver's problem, solved on a grid."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpricing.errors import ConfigError
from gpricing.fbsde.generators import Frictions
from gpricing.fbsde.grid.claims import Claim, Payment
from gpricing.fbsde.grid.mesh import Nodes, step_times
from gpricing.fbsde.grid.scheme import Rule, Step, curve, march
from gpricing.fbsde.payoff import payoff
from gpricing.fbsde.problem import Problem
from gpricing.units import DAYS_PER_YEAR, VOLATILITY_POINT

MOST_DEVIATION = 4.0
_DEVIATIONS = 7
_SPACING, _STEPS = 0.012, 80
_NUDGE = 1e-3


@dataclass(frozen=True)
class Answer:
    """The seller's price today with its Greeks, and the buyer's price.

    Attributes:
        vega, theta: For a volatility point, and for a calendar day.
        price_change: From a grid half as fine. The error is usually a third of this.
    """

    price: float
    delta: float
    z: float
    gamma: float
    vega: float
    theta: float
    bid: float
    ask: float
    price_change: float


def solve(problem: Problem, vol_band: float = 0.0, fineness: float = 1.0) -> Answer:
    """Solve by finite differences, with the volatility anywhere within ``vol_band`` of sigma.

    >>> from gpricing.fbsde.generators import Linear
    >>> from gpricing.fbsde.payoff import Leg
    >>> round(solve(Problem([Leg("call", 100.0)], 100.0, 0.2, 1.0, Linear(0.05, 0.05))).price, 3)
    10.451
    """
    if (deviation := (problem.sigma + vol_band) * problem.maturity**0.5) > MOST_DEVIATION:
        raise ConfigError(
            f"sigma sqrt(maturity) is {deviation:.3g}, and the grid is accurate up to "
            f"{MOST_DEVIATION:g}. Give sigma as a fraction (0.2 for 20%) and maturity in years."
        )
    frictions, spot = Frictions(vol_band=vol_band), problem.spot
    (ask, sold, livelier, shorter), delta, gamma = _today(problem, frictions, fineness)
    coarse = _today(problem, frictions, fineness / 2)[0][0]
    return Answer(
        price=ask,
        delta=delta,
        z=problem.sigma * spot * delta,
        gamma=gamma,
        vega=(livelier - ask) / (_NUDGE * problem.sigma) * VOLATILITY_POINT,
        theta=(shorter - ask) / (_NUDGE * problem.maturity * DAYS_PER_YEAR),
        bid=0.0 - sold,
        ask=ask,
        price_change=abs(ask - coarse),
    )


def _today(
    problem: Problem, frictions: Frictions, fineness: float
) -> tuple[list[float], float, float]:
    """The prices of four cases, then the first's delta and gamma."""
    signs = np.array([1.0, -1.0, 1.0, 1.0])
    sigma = problem.sigma * np.array([[1], [1], [1 + _NUDGE], [1]])
    pace = np.array([[1], [1], [1], [1 - _NUDGE]])
    strikes = tuple(leg.strike for leg in problem.legs)
    claim = Claim((Payment(problem.maturity, partial(payoff, problem.legs), strikes),))
    nodes = _nodes(problem, frictions.vol_band, _SPACING / fineness)
    times = step_times(claim, math.ceil(_STEPS * fineness))
    steps = (
        Step(years * pace, years * pace, sigma**2, years * pace * problem.generator.drift, 0.0)
        for years in np.diff(times)[::-1]
    )
    variances = partial(frictions.variances, interval=1.0) if frictions else None
    *_, (_, layers) = march(claim, nodes, times, steps, Rule(problem.generator, variances), signs)
    u = curve(claim, nodes, layers[0])
    return u(problem.spot).tolist(), float(u(problem.spot, 1)[0]), float(u(problem.spot, 2)[0])


def _nodes(problem: Problem, vol_band: float, spacing: float) -> Nodes:
    spot, root = problem.spot, math.sqrt(problem.maturity)
    deviation = (problem.sigma + vol_band) * root
    # The generator moves the drift by its slope in z, whichever way the hedge points.
    sides = np.array([1.0, -1.0])
    pull = sides * problem.generator(0 * sides, problem.sigma * sides, problem.sigma)
    drift = np.abs(problem.generator.drift + pull).max() * problem.maturity
    reach = _DEVIATIONS * deviation + drift
    strikes = [leg.strike for leg in problem.legs]
    near = [k for k in strikes if abs(math.log(k / spot)) < reach][:8]
    centres = [(spot, deviation + drift, 1.0), *((k, deviation / 2, 1 / len(near)) for k in near)]
    span = spot * math.exp(-reach), spot * math.exp(reach)
    return Nodes.around(span, centres, strikes, spacing)
