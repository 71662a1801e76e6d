"""How this market's forward and level have lately answered what was known a day before.

Markets differ in how volatility follows the spot, and in how much of a day's basis is noise. Each
day carries the normal equations of two regressions on its own recent past. The model adds a prior
that it has learned, so a market with no past gets the habits of the markets it was trained on.

The regressors use arithmetic alone, since they are taken of NumPy's arrays and of torch's.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpricing.black import Array

# Quoted days that are looked back on, and the half-life of their weight.
WINDOW, HALF_LIFE = 250, 150.0
# The half-life of the errors that set a band's width, and the days that their usual size counts as.
RECENT, USUAL_DAYS = 10.0, 2.0
USUAL_MISSES = {"basis_miss": 0.2, "level_miss": 0.05}
N_REGRESSORS = 20
ITERATIONS = 4
# Rows multiplied at once. BLAS would share more among threads, which is slow on a busy machine.
BLOCK = 512


def basis_regressors(c: Mapping[str, Any]) -> list[Any]:
    """For the change in ln(F / spot), in daily deviations."""
    move = c["move"] / c["daily"]
    # A close is the last trade, so the thinner an expiry, the more it lags the end of a session.
    ends = [c[name] / c["daily"] for name in ("late", "range", "source_late", "source_range")]
    own = ("basis_gap", "basis_slow_gap", "basis_bend", "basis_roll")
    return [
        *(move, move * c["time"] ** 0.5, move * c["activity"], c["overnight"] / c["daily"]),
        *ends,
        *(end * c["activity"] for end in ends),
        *(c[name] for name in (*own, "shared_basis_gap", "shared_basis_slow_gap")),
        *(c["turnover"], c["eve"]),
    ]


def level_regressors(c: Mapping[str, Any]) -> list[Any]:
    """For the change in log volatility at the money, over the expiry's ``reach``."""
    move = c["move"] / c["daily"]
    trends = (c[name] / c["daily"] for name in ("trend_week", "trend_month"))
    own = ("level_gap", "level_slow_gap", "level_bend", "level_roll")
    shared = ("level_gap", "level_change", "level_bend", "basis_gap")
    return [
        *(move**0, move, move * c["shared_skew"], move * c["slope"], size(move)),
        # Volatility rises as the spot leaves its recent range, and falls as it returns.
        *(size(trend + move) - size(trend) for trend in trends),
        *(c[name] / c["daily"] for name in ("overnight", "late", "source_return")),
        *(c["busy"] / c["reach"], c["turnover"]),
        *(c[name] for name in own),
        *(c[f"shared_{name}"] for name in shared),
    ]


def size(x: Any) -> Any:
    """|x|, rounded off at 0 so that gamma exists."""
    return (1 + x**2) ** 0.5 - 1


def regress(x: Array, y: Array, weight: Array, age: Array, usual: float) -> tuple[Array, float]:
    """X'WX with X'Wy as a last column, and the size of the latest errors.

    The rows are reweighted so that the equations minimise absolute errors.
    """
    recent, weight = weight * 0.5 ** (age / RECENT), weight * 0.5 ** (age / HALF_LIFE)
    if not len(y) or not (typical := np.average(np.abs(y), weights=weight)) > 0:
        return np.zeros((N_REGRESSORS, N_REGRESSORS + 1)), usual
    # Twenty days' worth of shrinkage keeps a short past from fitting itself exactly.
    ridge = np.diag(20 * np.average(x**2, axis=0, weights=weight) + 1e-12)
    residual, both = y, np.column_stack([x, y])
    blocks = [slice(start, start + BLOCK) for start in range(0, len(y), BLOCK)]
    for _ in range(ITERATIONS):
        weighted = x.T * (weight * typical / np.hypot(residual, 0.5 * typical))
        normal = np.sum([weighted[:, rows] @ both[rows] for rows in blocks], axis=0)
        residual = y - (x * np.linalg.solve(normal[:, :-1] + ridge, normal[:, -1])).sum(1)
    miss = (recent @ np.abs(residual) + USUAL_DAYS * usual) / (recent.sum() + USUAL_DAYS)
    return normal, float(miss)
