"""One day's whole chain as an arbitrage-free mixture of lognormals.

ln(X_T / F) is a sum of independent factors sqrt(c_k(T)) Y_k, each less its convexity term. Y_k is
a fixed mixture of normals with variance 1, and its clock c_k only accumulates with maturity.
``docs/anchored.md`` shows why that leaves no arbitrage. The anchored model prices with the same
family, so it starts from this fit with nothing lost in translation.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from gpricing.black import Array, black
from gpricing.surface.smile.fit import robust_weights
from gpricing.units import DAYS_PER_YEAR

# Each factor's (weight, mean, deviation) outcomes, before scaling to variance 1.
FACTORS = {
    "diffusion": [(1.0, 0.0, 1.0)],
    "fall": [(0.72, 0.0, 0.0), (0.25, -1.0, 0.6), (0.03, -3.0, 2.0)],
    "rally": [(0.8, 0.0, 0.0), (0.2, 1.0, 1.2)],
    "shock": [(0.99, 0.0, 0.0), (0.01, -0.1, 1.0)],
}
# Each clock over the total variance at the money, where nothing better is known.
USUAL_SHARES = np.array([0.4, 0.3, 0.2, 0.2])
# Nothing trades below a tick. One more lognormal, with a tick's weight and this variance a year,
# is worth about a tick at every strike from a day before expiry.
FLOOR_VARIANCE = 36.0 * DAYS_PER_YEAR
ITERATIONS = 10
PRIOR, SMOOTHNESS, DAMPING = 0.05, 0.2, 0.2


def components() -> tuple[Array, Array, Array]:
    """Every joint outcome: its weight, and each factor's mean and variance in it."""
    scaled = []
    for outcomes in FACTORS.values():
        weight, mean, deviation = np.array(outcomes).T
        mean = mean - weight @ mean
        variance = weight @ (mean**2 + deviation**2)
        scaled.append(np.column_stack([weight, mean / np.sqrt(variance), deviation**2 / variance]))
    joint = np.array(list(product(*scaled)))
    return joint[..., 0].prod(-1), joint[..., 1], joint[..., 2]


WEIGHTS, MEANS, VARIANCES = components()


def mixture_prices(
    basis: Array, clocks: Array, row: NDArray[np.intp], strike: Array, sign: Array
) -> tuple[Array, Array, Array]:
    """Prices on slices ``row``, and their slopes in the slice's basis and in its clocks."""
    root = np.sqrt(clocks)
    variance = clocks @ VARIANCES.T
    exponent = root @ MEANS.T + variance / 2
    growth = np.exp(np.maximum(exponent - exponent.max(-1, keepdims=True), -200))
    growth /= (growth @ WEIGHTS)[:, None]
    deviation = np.sqrt(variance)[row]
    forward = (growth * np.exp(basis)[:, None])[row]
    price, by_forward, vega = black(forward, strike[:, None], deviation, sign[:, None])
    drift = (MEANS / root[:, None] + VARIANCES) / 2
    drift -= np.einsum("sc,sck->sk", growth * WEIGHTS, drift)[:, None]
    by_clock = np.einsum("qc,qck->qk", by_forward * WEIGHTS, drift[row])
    by_clock += (vega * WEIGHTS / (2 * deviation)) @ VARIANCES
    return price @ WEIGHTS, by_forward @ WEIGHTS, by_clock


def fit_mixture(
    tau: Array, basis: Array, volatility: Array, row: NDArray[np.intp], quotes: Array, tick: float
) -> tuple[Array, Array]:
    """Fit each expiry's basis and clocks, by reweighted Gauss-Newton steps.

    Args:
        tau, basis, volatility: For each expiry, in order. The last two are first guesses.
        row: Each quote's expiry.
        quotes: ``strike, sign, price, noise`` of :func:`scaled_quotes`, as rows.
        tick: The weight of the floor.
    """
    strike, sign, price, noise = quotes
    n_slices, n_factors = len(tau), len(FACTORS)
    total = volatility**2 * tau
    increments = np.maximum(
        np.diff(total, prepend=0), 0.1 * volatility**2 * np.diff(tau, prepend=0)
    )
    prior = np.column_stack([basis, np.log(increments[:, None] * USUAL_SHARES)])
    # Neighbouring expiries share their shape, so a thin one borrows it.
    differences = np.diff(np.eye(n_slices), axis=0)
    shape = np.pad(np.eye(n_factors) - 1 / n_factors, (1, 0))
    precision = np.kron(SMOOTHNESS * differences.T @ differences, shape)
    precision += np.diag(np.tile([10.0] + [PRIOR] * n_factors, n_slices))
    limit = np.array([0.01] + [1.0] * n_factors)
    own, earlier = np.eye(n_slices)[row], np.tri(n_slices)[row]
    floor_deviation = np.sqrt(FLOOR_VARIANCE * tau)[row]
    fitted = prior.copy()
    for iteration in range(ITERATIONS):
        increments = np.exp(fitted[:, 1:])
        value, by_basis, by_clock = mixture_prices(
            fitted[:, 0], increments.cumsum(0), row, strike, sign
        )
        floor = black(np.exp(fitted[row, 0]), strike, floor_deviation, sign)[0]
        residual = price - (1 - tick) * value - tick * floor
        by_increment = earlier[..., None] * increments * by_clock[:, None]
        slopes = np.dstack([own * by_basis[:, None], by_increment]).reshape(len(row), -1)
        # Prices that are cleaner than closes, such as settlements, overrule the prior more.
        cleanness = np.clip(3 * np.median(np.abs(residual) / noise), 0.1, 1)
        weighted = slopes.T * robust_weights(residual, cleanness * noise, iteration)
        pull = weighted @ residual - precision @ (fitted - prior).ravel()
        curvature = weighted @ slopes + precision + DAMPING * np.eye(len(pull))
        step = np.linalg.solve(curvature, pull).reshape(fitted.shape)
        fitted += step / max(np.abs(step / limit).max(), 1)
    return fitted[:, 0], np.exp(fitted[:, 1:]).cumsum(0)
