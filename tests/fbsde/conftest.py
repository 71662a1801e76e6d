import numpy as np
import pytest


def finite_differences(legs, spot, sigma, maturity, lend, borrow, cells=60):
    """Price and delta under two rates, by explicit steps in ln X, sharing no code with the solver.

    V_t + sigma^2 X^2 V_XX / 2 + rate (X V_X - V) = 0, at the dearer of the two rates.
    """
    h = sigma * maturity**0.5 / cells
    x = np.log(spot) + h * np.arange(-8 * cells, 8 * cells + 1)
    inside = np.exp(x[:, None] + h * np.linspace(-0.475, 0.475, 20))
    signs = {"call": 1, "put": -1}
    v = sum(q * np.maximum(signs[side] * (inside - k), 0).mean(1) for side, k, q in legs)
    n_steps = 3 * cells**2
    for _ in range(n_steps):
        slope, curve = (v[2:] - v[:-2]) / (2 * h), np.diff(v, 2) / h**2
        debt = slope - v[1:-1]
        interest = np.maximum(lend * debt, borrow * debt)
        v[1:-1] += maturity / n_steps * (sigma**2 / 2 * (curve - slope) + interest)
    middle = len(v) // 2
    return v[middle], (v[middle + 1] - v[middle - 1]) / (2 * h * spot)


@pytest.fixture
def pde():
    return finite_differences
