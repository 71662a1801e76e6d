"""One Gauss-Newton step for all expiries together, as a banded system for LAPACK."""

import numpy as np
from scipy.linalg import LinAlgError, solveh_banded

from gpricing.black import Array
from gpricing.surface.fit.belief import Belief
from gpricing.surface.fit.shape import N_SHAPE
from gpricing.surface.fit.trial import Slopes, Trial

# An expiry's block holds the change in its shape, growth and rate, and then its effect.
_OWN, _EFFECT = slice(N_SHAPE + 2), slice(N_SHAPE + 2, None)
_SIZE = 2 * N_SHAPE + 2
_SEEN = np.r_[N_SHAPE + 2 : _SIZE, N_SHAPE, N_SHAPE + 1]
# The weight that ties each effect to its causes. It outweighs any quotes.
_TIE = 1e11


class Newton:
    """The normal equations for quotes with ``weights``, and ``pulls`` of weight times miss."""

    def __init__(self, trial: Trial, belief: Belief, pulls: Array, weights: Array) -> None:
        slopes, n = trial.slopes(), len(trial.unknowns)
        blocks = _ties(slopes)
        gradient, within, across = belief.linearised(trial.unknowns)
        blocks[:, _OWN, _OWN] += within
        blocks[:-1, _OWN, _SIZE : _SIZE + N_SHAPE + 2] += across
        self._pull = np.pad(-gradient, ((0, 0), (0, N_SHAPE)))
        ends = np.searchsorted(trial.quotes.expiry, np.arange(n + 1))
        for j in range(n):
            rows = slice(*ends[j : j + 2])
            weighted = slopes.quotes[rows].T * weights[rows]
            blocks[j, _SEEN[:, None], _SEEN] += weighted @ slopes.quotes[rows]
            self._pull[j, _SEEN] += slopes.quotes[rows].T @ pulls[rows]
        # Each row from its diagonal on is one column of LAPACK's lower band.
        row = np.arange(_SIZE)[:, None]
        self._band = blocks[:, row, row + np.arange(2 * _SIZE)].reshape(n * _SIZE, -1)

    def step(self, damping: Array) -> tuple[Array, float]:
        """The change in the unknowns, and the fall in the loss that it promises.

        ``damping`` is the precision with which each of an expiry's unknowns is held still.
        """
        band = self._band.copy()
        band[:, 0] += np.tile(np.pad(damping, (0, N_SHAPE)), len(self._pull))
        try:
            change = solveh_banded(band.T, self._pull.ravel(), True, lower=True, check_finite=False)
        except LinAlgError:
            # Rounding hid the curvature. No step is no gain, so the search damps more.
            change = np.zeros_like(self._pull)
        return change.reshape(-1, _SIZE)[:, _OWN], np.vdot(change, self._pull) / 2


def _ties(slopes: Slopes) -> Array:
    """Block rows, from the diagonal block on, of |effect - inherited - own|² times ``_TIE``."""
    n = len(slopes.own)
    tie = np.zeros((n, N_SHAPE, _SIZE))
    tie[..., :N_SHAPE], tie[..., _EFFECT] = -slopes.own, np.eye(N_SHAPE)
    earlier = -slopes.inherited[1:]
    blocks = np.zeros((n, _SIZE, 3 * _SIZE))
    blocks[..., :_SIZE] = _TIE * tie.mT @ tie
    blocks[:-1, _EFFECT, _EFFECT.start : _SIZE] += _TIE * earlier.mT @ earlier
    blocks[:-1, _EFFECT, _SIZE : 2 * _SIZE] = _TIE * earlier.mT @ tie[1:]
    return blocks
