"""Levenberg-Marquardt steps on a robust loss, which grows stricter as the fit closes in."""

import numpy as np
from threadpoolctl import threadpool_limits

from gpricing.black import Array
from gpricing.surface.fit.belief import Belief
from gpricing.surface.fit.evidence import Evidence
from gpricing.surface.fit.newton import Newton
from gpricing.surface.fit.shape import N_SHAPE, Frame
from gpricing.surface.fit.trial import Trial

# In the first rounds, a quote's noise also holds this share of its time value.
_LENIENCE = (0.3, 0.1, 0.03, 0.01)
_MAX_ROUNDS, _MAX_RETREATS, _TOLERANCE = 25, 6, 2e-3
# For the shape, the growth and the rate: how firmly a step is held back, and its limit.
_DAMPING = np.array([1.0] * N_SHAPE + [1e3, 1e2])
_LONGEST = np.array([1.5] * N_SHAPE + [0.1, 0.1])
# The squared miss, in usual errors, past which a quote's pull falls.
_KNEE = 8.0
# Past this share of the half-spread a second, sharper term joins in, to keep prices inside.
_EDGE, _EDGE_NOISE, _EDGE_KNEE = 0.8, 0.5, 4.0
# The day's scale of noise has this range, and so many imagined quotes an expiry at a scale of 1.
_SCALES, _IMAGINED = (0.08, 20.0), 4
_LEAST_TICKS = 0.12


# The matrices are small, and a second thread only doubles the time.
@threadpool_limits.wrap(1, "blas")
def search(frame: Frame, quotes: Evidence, belief: Belief, start: Array) -> Trial:
    """The most likely unknowns, given the quotes and the belief."""
    trial, damping, was_calm = Trial(frame, quotes, start), 1.0, False
    for turn in range(_MAX_ROUNDS):
        if is_early := turn < len(_LENIENCE):
            noise = np.hypot(quotes.noise, _LENIENCE[turn] * trial.time_values)
        else:
            noise = usual_errors(trial)
        loss = _Loss(quotes, belief, noise)
        newton, before = Newton(trial, belief, *loss.linearised(trial)), loss(trial)
        for _ in range(_MAX_RETREATS):
            step, promised = newton.step(damping * _DAMPING)
            step = step.clip(-_LONGEST, _LONGEST)
            if (after := loss(tried := Trial(frame, quotes, trial.unknowns + step))) < before:
                trial, damping = tried, max(damping / 3, 0.1)
                break
            damping *= 10
        else:
            damping = 1.0
        # A step that gains far less than it promised has overshot, and the next may do better.
        enough = _TOLERANCE * before + 0.05
        is_calm = not is_early and before - after < enough
        if is_calm and (was_calm or promised < 5 * enough):
            break
        was_calm = is_calm
    return trial


def misses(trial: Trial) -> Array:
    """Market less model. A bound that holds is no miss."""
    errors = trial.quotes.target - trial.prices
    return np.where(trial.quotes.side * errors > 0, 0.0, errors)


def usual_errors(trial: Trial) -> Array:
    """Each quote's noise, at the scale that the day's misses show for spreads or for closes."""
    quotes = trial.quotes
    sizes, scale = np.abs(misses(trial)) / quotes.noise, np.ones(len(quotes.noise))
    for kind in (quotes.has_spread, ~quotes.has_spread):
        if count := (firm := kind & (quotes.side == 0)).sum():
            found = np.clip(1.48 * np.median(sizes[firm]), *_SCALES)
            # A few quotes can be fitted too well to show their noise.
            scale[kind] = found ** (count / (count + _IMAGINED * len(trial.unknowns)))
    return np.hypot(scale * quotes.noise, _LEAST_TICKS * quotes.tick)


class _Loss:
    """The belief, and two Student's t for each quote: on its miss, and on that past its edge."""

    def __init__(self, quotes: Evidence, belief: Belief, noise: Array) -> None:
        self._belief, half_spread = belief, quotes.has_spread * quotes.noise
        self._noise = np.array([noise, _EDGE_NOISE * noise])
        self._free = np.array([0 * noise, np.where(quotes.has_spread, _EDGE * half_spread, np.inf)])
        # No price inside the spread is an outlier.
        knee = np.maximum(_KNEE, (half_spread / noise) ** 2)
        self._knee = np.array([knee, np.full_like(knee, _EDGE_KNEE)])

    def __call__(self, trial: Trial) -> float:
        squares = (self._errors(trial) / self._noise) ** 2
        misfit = (self._knee * np.log1p(squares / self._knee)).sum() / 2
        return misfit + self._belief.loss(trial.unknowns)

    def linearised(self, trial: Trial) -> tuple[Array, Array]:
        """Each quote's pull and weight, in the least squares that has this loss's gradient."""
        errors = self._errors(trial)
        weights = (errors != 0) / (self._noise**2 + errors**2 / self._knee)
        return (weights * errors).sum(0), weights.sum(0)

    def _errors(self, trial: Trial) -> Array:
        errors = misses(trial)
        return errors - errors.clip(-self._free, self._free)
