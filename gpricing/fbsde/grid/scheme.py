"""Implicit steps of u_t + drift X u_X + variance X^2 u_XX / 2 + g(u, sigma X u_X, sigma) = 0.

Values have a row for each case and a column for each node. All cases go to LAPACK as one
tridiagonal system. Where the equation is nonlinear, Newton's method repeats the solve, which for
these generators is policy iteration.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dgtsv

from gpricing.black import Array
from gpricing.errors import TrainingError
from gpricing.fbsde.generators import tangent
from gpricing.fbsde.grid.claims import Claim, Payment, Trigger
from gpricing.fbsde.grid.mesh import Nodes

# Two implicit stages of this length make a step that is second order and damps every jump.
_STAGE = 1 - math.sqrt(0.5)
# Newton's method stops when what it has left out is this share of what the stage changed.
_TOLERANCE = 5e-3


class Step(NamedTuple):
    """The market over one step. Each part broadcasts to (case, node).

    Attributes:
        years, clock: The step's length for interest, and for variance.
        variance: For a year of the clock.
        growth, interest: The log of the forward's growth, and of cash's, over the step.
    """

    years: Any
    clock: Any
    variance: Any
    growth: Any
    interest: Any


@dataclass(frozen=True)
class Rule:
    """What is added to the market's linear equation, from the seller's side.

    Attributes:
        variances: For a volatility, the variances where gamma is negative and positive.
    """

    generator: Callable[..., Any] | None = None
    variances: Callable[[Array], tuple[Array, Array]] | None = None


LINEAR = Rule()


class Stage:
    """Solves u - L(u) = given, where L is the equation over ``share`` of a step."""

    def __init__(self, nodes: Nodes, step: Step, rule: Rule, share: float) -> None:
        self.nodes, self.rule = nodes, rule
        self.years, self.growth = share * step.years, share * step.growth
        self.interest, clock = share * step.interest, share * step.clock
        self.low = self.high = clock * step.variance
        if rule == LINEAR:
            self.fixed = self._weights(self.high, self.growth, -self.interest, 0.0)
            return
        self.sigma = np.sqrt(step.variance)
        if rule.variances:
            self.low, self.high = (clock * variance for variance in rule.variances(self.sigma))

    def solve(self, given: Array, guess: Array, held: list[tuple[slice, Any]]) -> Array:
        """``held`` has the nodes whose values a barrier dictates, with those values."""
        if self.rule == LINEAR:
            return _tridiagonal(self.fixed, given, held)
        weights, _ = self._linearised(guess)
        # A front may move by as little as one node in each round.
        for _ in self.nodes.spots:
            u = _tridiagonal(weights, given, held)
            weights, change = self._linearised(u)
            left_out = np.abs(u - change - given)
            for nodes, _ in held:
                left_out[:, nodes] = 0
            # The ends hold the largest values, and so the most rounding, but no probability.
            allowed = _TOLERANCE * np.abs(u - given).max(1) + 1e-11 * np.abs(u).max(1)
            if (left_out[:, 1:-1].max(1) <= allowed).all():
                return u
        raise TrainingError("The grid solver did not converge; check the size of the inputs")

    def _linearised(self, u: Array) -> tuple[tuple, Array]:
        """L's tangent at u, and L(u)."""
        rise = np.zeros((len(u), u.shape[1] + 1))
        np.subtract(u[:, 1:], u[:, :-1], out=rise[:, 1:-1])
        into, out = rise[:, :-1], rise[:, 1:]
        variance, growth, own, source = self.high, self.growth, -self.interest, 0.0
        if self.rule.variances:
            is_convex = out * self.nodes.curve[1] >= into * self.nodes.curve[0]
            variance = np.where(is_convex, self.high, self.low)
        if self.rule.generator:
            holding = out * self.nodes.slope[1] - into * self.nodes.slope[0]
            by_y, by_holding, rest = tangent(self.rule.generator, u, holding, self.sigma)
            growth, own = growth + self.years * by_holding, own + self.years * by_y
            source = self.years * rest
        weights = down, up, _, _ = self._weights(variance, growth, own, source)
        return weights, up * out - down * into + own * u + source

    def _weights(self, variance: Any, growth: Any, own: Any, source: Any) -> tuple:
        """The weights of the neighbours below and above, then of u itself, then a constant."""
        nodes = self.nodes
        # Where the drift outruns the diffusion, the least variance that keeps weights positive.
        variance = np.maximum(variance, np.maximum(growth * nodes.above, -growth * nodes.below))
        down = variance * nodes.curve[0] + growth * nodes.slope[0]
        return down, variance * nodes.curve[1] + growth * nodes.slope[1], own, source


def _tridiagonal(weights: tuple, given: Array, held: list[tuple[slice, Any]]) -> Array:
    down, up, own, source = weights
    lower, middle, upper, right = system = np.empty((4, *given.shape))
    lower[:], upper[:], right[:] = -down, -up, given + source
    middle[:] = down + up + (1 - own)
    for nodes, values in held:
        lower[:, nodes], upper[:, nodes], middle[:, nodes], right[:, nodes] = 0, 0, 1, values
    lower, middle, upper, right = system.reshape(4, -1)
    return dgtsv(lower[1:], middle, upper[:-1], right, 1, 1, 1, 1)[3].reshape(given.shape)


def advance(
    layers: Array, nodes: Nodes, step: Step, rule: Rule, walls: list, is_rough: bool = False
) -> Array:
    """Take values of shape (state, case, node) over a step.

    Straight after a jump, ``is_rough`` asks for Euler's step, which cannot overshoot.
    """
    stage = Stage(nodes, step, rule, 1.0 if is_rough else _STAGE)

    def solve(given: Array, guess: Array) -> Array:
        solved = np.empty_like(given)
        for state in reversed(range(len(given))):
            held = [
                (beyond, cash if target is None else cash + solved[target][:, beyond])
                for origin, beyond, target, cash in walls
                if origin == state
            ]
            solved[state] = stage.solve(given[state], guess[state], held)
        return solved

    first = solve(layers, layers)
    return first if is_rough else solve(layers + (1 / _STAGE - 1) * (first - layers), first)


def march(
    claim: Claim, nodes: Nodes, times: Array, steps: Iterable[Step], rule: Rule, signs: Array
) -> Iterator[tuple[float, Array]]:
    """Each time from the last to 0, with the values of what comes after it.

    ``steps`` run backwards too. Each case holds the claim ``signs`` times.
    """
    signs, samples = signs[:, None], nodes.samples()
    layers = np.zeros((claim.n_states, len(signs), len(nodes.spots)))
    walls = [(w.time, (w.state, _beyond(w, nodes), w.target, signs * w.cash)) for w in claim.walls]
    for index, step in zip(range(len(times) - 1, 0, -1), steps, strict=True):
        time = float(times[index])
        yield time, layers
        events = claim.events.get(time, [])
        for event in reversed(events):
            if isinstance(event, Payment):
                layers[event.state] += signs * event.amount(samples.ravel()).reshape(
                    samples.shape
                ).mean(1)
                continue
            past = event.beyond(nodes.spots)
            share = past >= 0 if event.is_continuous else (past / nodes.half_cell + 1) / 2
            then = signs * event.cash + (0 if event.target is None else layers[event.target])
            layers[event.state] += np.clip(share, 0, 1) * (then - layers[event.state])
        # Euler's error is first order, so it is spent only on steps that are very short.
        is_rough = time == claim.end and times[index - 1] > 0.995 * time
        standing = [wall for until, wall in walls if time <= until]
        layers = advance(layers, nodes, step, rule, standing, is_rough)
    yield 0.0, layers


def _beyond(wall: Trigger, nodes: Nodes) -> slice:
    if wall.is_up:
        return slice(int(np.searchsorted(nodes.spots, wall.level)), None)
    return slice(int(np.searchsorted(nodes.spots, wall.level, "right")))


def curve(claim: Claim, nodes: Nodes, values: Array, state: int = 0) -> CubicSpline:
    """A state's values between the nodes. It leaves out the corner at a continuous barrier."""
    inside = np.ones(len(nodes.spots), dtype=bool)
    for wall in claim.walls:
        if wall.state == state:
            inside &= wall.beyond(nodes.spots) <= 0
    inside |= inside.sum() < 2
    return CubicSpline(nodes.spots[inside], values[..., inside], axis=-1)
