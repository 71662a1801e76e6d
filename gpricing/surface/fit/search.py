"""Levenberg-Marquardt steps on a robust loss, which grows stricter as the fit closes in."""

import numpy as np

from gpricing.black import Array
from gpricing.surface.fit.belief import Belief
from gpricing.surface.fit.evidence import Evidence
from gpricing.surface.fit.newton import Newton
from gpricing.surface.fit.shape import N_SHAPE, Frame
from gpricing.surface.fit.trial import Trial

# In the first rounds, a quote's noise also holds this share of its time value.
_LENIENCE = (0.3, 0.1, 0.03, 0.01)
_MAX_ROUNDS, _MAX_RETREATS = 20, 5
_DAMPING = np.array([1.0] * N_SHAPE + [1e3, 1e2])
P = {
    "nu": 8.0,
    "cnu": 4.0,
    "enu": 4.0,
    "edge": 0.5,
    "free": 0.8,
    "lo": 0.05,
    "hi": 5.0,
    "n0": 5,
    "tick": 0.12,
    "tol": 1e-3,
    "mult": 1.0,
    "debug": False,
    "cmult": 1.0,
    "band": 1.0,
}


def search(frame: Frame, quotes: Evidence, belief: Belief, start: Array) -> tuple[Trial, Array]:
    """The most likely unknowns, and the error that is usual for each quote."""
    trial, damping = Trial(frame, quotes, start), 1.0
    for turn in range(_MAX_ROUNDS):
        lenience = _LENIENCE[turn] if turn < len(_LENIENCE) else 0.0
        usual = _usual_errors(trial) if turn >= len(_LENIENCE) else quotes.noise
        loss = _Loss(trial, belief, usual, lenience)
        newton, before = Newton(trial, belief, *loss.linearised(trial)), loss(trial)
        for _ in range(_MAX_RETREATS):
            step = newton.step(np.tile(damping * _DAMPING, (len(start), 1)))
            tried = Trial(frame, quotes, trial.unknowns + step.clip(-1.5, 1.5))
            if (after := loss(tried)) < before:
                trial, damping = tried, max(damping / 3, 0.1)
                break
            damping *= 10
        if P["debug"]:
            print(
                turn,
                _,
                round(before, 1),
                round(after, 1),
                damping,
                np.median(usual / quotes.noise),
                np.abs(step).max(),
            )
        if not lenience and before - after < P["tol"] * before + 0.05:
            break
    return trial, _usual_errors(trial)


def misses(quotes: Evidence, prices: Array) -> Array:
    """Market less model. A bound that holds is no miss."""
    errors = quotes.target - prices
    return np.where(quotes.side * errors > 0, 0.0, errors)


def _usual_errors(trial: Trial) -> Array:
    """Each quote's noise, at the scale that the day's misses show for spreads or for closes."""
    quotes = trial.quotes
    sizes, scale = np.abs(misses(quotes, trial.prices)) / quotes.noise, np.ones(len(quotes.noise))
    for kind, mult in ((quotes.has_spread, P["mult"]), (~quotes.has_spread, P["cmult"])):
        if count := (firm := kind & (quotes.side == 0)).sum():
            found = np.clip(1.48 * np.median(sizes[firm]), P["lo"], P["hi"])
            # A few quotes can be fitted too well to show their noise.
            scale[kind] = mult * found ** (count / (count + P["n0"] * len(trial.unknowns)))
    return np.hypot(scale * quotes.noise, P["tick"] * quotes.tick)


class _Loss:
    """The belief, and two Student's t for each quote: on its miss, and on that past its spread."""

    def __init__(self, trial: Trial, belief: Belief, usual: Array, lenience: float) -> None:
        self._belief, quotes = belief, trial.quotes
        noise = np.hypot(usual, lenience * trial.time_values)
        self._noise = np.array([noise, P["edge"] * noise])
        self._free = np.array(
            [0 * noise, np.where(quotes.has_spread, P["free"] * quotes.noise, np.inf)]
        )
        # No price inside the spread is an outlier.
        self._knee = np.array(
            [
                np.maximum(
                    np.where(quotes.has_spread, P["nu"], P["cnu"]),
                    P["band"] * quotes.has_spread * (quotes.noise / noise) ** 2,
                ),
                P["enu"] + 0 * noise,
            ]
        )

    def __call__(self, trial: Trial) -> float:
        squares = (self._errors(trial) / self._noise) ** 2
        misfit = (self._knee * np.log1p(squares / self._knee)).sum() / 2
        return misfit + self._belief.pulls(trial.unknowns)[0]

    def linearised(self, trial: Trial) -> tuple[Array, Array]:
        """Errors and weights whose least squares has this loss's gradient."""
        errors = self._errors(trial)
        weights = (errors != 0) / (self._noise**2 + errors**2 / self._knee)
        return (weights * errors).sum(0), weights.sum(0)

    def _errors(self, trial: Trial) -> Array:
        errors = misses(trial.quotes, trial.prices)
        return errors - errors.clip(-self._free, self._free)
