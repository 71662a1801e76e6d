"""A mixture of lognormals for each maturity: the law of a model's forecast, and the flat one."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from gpricing.black import Array
from gpricing.surface.laws.base import Values

# Further out than this many deviations, a component's density would underflow.
_FARTHEST = 30.0


@dataclass(frozen=True, eq=False)
class Mixtures:
    """Components' weights, log means and total variances, with a row for each of ``times``.

    Between rows, and from a point mass to the first, variances are linear in the clock and log
    means in its root. After the last row every component gains variance at one rate, which is
    to multiply by an independent lognormal and so adds no arbitrage.
    """

    kind: ClassVar[str] = "mixtures"
    times: Array
    weights: Array
    log_means: Array
    variances: Array

    def __post_init__(self) -> None:
        shapes = {part.shape for part in (self.weights, self.log_means, self.variances)}
        if shapes != {(len(self.times), self.weights.shape[-1])}:
            raise ValueError("the mixtures need a row for each time")
        if (np.diff(self.times, prepend=0) <= 0).any():
            raise ValueError("the times must rise")
        if (self.weights < 0).any() or (self.variances <= 0).any():
            raise ValueError("no weight may be negative, and each variance must be positive")

    @classmethod
    def flat(cls, volatility: float) -> "Mixtures":
        return cls(np.ones(1), np.ones((1, 1)), np.zeros((1, 1)), np.full((1, 1), volatility**2))

    def at(self, strike: Array, clock: Array) -> Values:
        clocks, row = np.unique(clock, return_inverse=True)
        weight, mean, variance, by_weight, by_mean, by_variance = self._components(clocks)
        deviation = np.sqrt(variance)[row]
        k, side = strike[:, None], np.where(strike > 1, 1.0, -1.0)[:, None]
        d2 = (mean[row] - np.log(k)) / deviation - deviation / 2
        asset = side * np.exp(mean)[row] * ndtr(side * (d2 + deviation))
        cash = side * ndtr(side * d2)
        bell = np.exp(-np.minimum(d2**2, _FARTHEST**2) / 2) / (np.sqrt(2 * np.pi) * deviation)
        black = asset - k * cash

        def total(factor: Array, term: Array) -> Array:
            return np.einsum("qc,qc->q", factor[row], term)

        growth = total(by_weight, black) + total(weight * by_mean, asset)
        growth += total(weight * by_variance, bell) * strike / 2
        price = np.maximum(total(weight, black), 0)
        return Values(price, -total(weight, cash), total(weight, bell) / strike, growth)

    def prices(self, strike: Array, clock: Array) -> Array:
        return self.at(strike, clock).price

    def local_variance(self, strike: Array, clock: Array) -> Array:
        law = self.at(strike, clock)
        return 2 * law.growth / np.maximum(strike**2 * law.density, np.finfo(float).tiny)

    def _components(self, clock: Array) -> tuple[Array, ...]:
        """Weights, log means and variances at each clock, and then their slopes in it."""
        last = self.times[-1]
        # The geometric mean pays little heed to a tiny component of huge variance.
        usual = np.exp(self.weights[-1] @ np.log(self.variances[-1]))
        zero = np.zeros_like(self.weights[0])
        times = np.concatenate([[0], self.times, [2 * last]])
        left = np.clip(np.searchsorted(times, clock) - 1, 0, len(self.times))
        start, end, now = times[left, None], times[left + 1, None], clock[:, None]

        def between(first: Array, rows: Array, final: Array, power: float) -> tuple[Array, Array]:
            table = np.vstack([first, rows, final])
            slope = (table[left + 1] - table[left]) / (end**power - start**power)
            value = table[left] + slope * (now**power - start**power)
            return value, slope * power * now ** (power - 1)

        weight, by_weight = between(self.weights[0], self.weights, self.weights[-1], 1)
        mean, by_mean = between(zero, self.log_means, self.log_means[-1], 0.5)
        variance, by_variance = between(zero, self.variances, self.variances[-1] + usual, 1)
        size = np.exp(mean)
        whole = (weight * size).sum(1, keepdims=True)
        drift = ((by_weight + weight * by_mean) * size).sum(1, keepdims=True) / whole
        return weight, mean - np.log(whole), variance, by_weight, by_mean - drift, by_variance
