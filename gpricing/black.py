"""Black's formula and its inverse, on arrays that broadcast together.

Everything is written on the forward. For Black-Scholes with no rate, pass the spot.
:func:`black_odds` is the formula for torch. It calls only tensors' own methods, so importing this
module does not import torch.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import erfcx, erfinv, ndtr

if TYPE_CHECKING:
    from torch import Tensor

Array = NDArray[np.float64]
# At run time, NumPy's ArrayLike turns plain numbers away, and the tests check types at run time.
Values = ArrayLike | float | int | list

_MAX_ITERATIONS = 60
# Halley's method triples the correct digits, so a step this small leaves only rounding.
_LAST_STEP = 1e-5


def black(forward: Values, strike: Values, deviation: Values, sign: Values) -> tuple[Array, ...]:
    """w (F N(w d1) - K N(w d2)), and its slopes in ln F and in the deviation sigma sqrt(tau).

    The sign w is 1 for a call and -1 for a put. With no variance left, N(d1) is a step.
    """
    f, k, s, w = map(_array, (forward, strike, deviation, sign))
    d1 = np.log(f / k) / np.maximum(s, 1e-100) + s / 2
    asset = w * f * ndtr(w * d1)
    price = asset - w * k * ndtr(w * (d1 - s))
    return price, asset, f * np.exp(-(d1**2) / 2) / np.sqrt(2 * np.pi)


def black_odds(
    log_moneyness: "Tensor", deviation: "Tensor", sign: "Tensor"
) -> tuple["Tensor", "Tensor", "Tensor"]:
    """N(w d1), N(w d2) and d1 at ln(F / K), so that the price is w (F N(w d1) - K N(w d2))."""
    d1 = log_moneyness / deviation + deviation / 2
    # erfc keeps its relative accuracy in the tail, which 1 + erf does not.
    flip = -sign * 0.5**0.5
    return (flip * d1).erfc() / 2, (flip * (d1 - deviation)).erfc() / 2, d1


def black_price(
    forward: Values,
    strike: Values,
    tau: Values,
    sigma: Values,
    is_call: Values,
    discount: Values = 1.0,
) -> Array:
    """D w (F N(w d1) - K N(w d2)), with w = 1 for a call and -1 for a put.

    >>> black_price(100, [100, 90], [1, 0], 0.2, True).round(4).tolist()
    [7.9656, 10.0]
    """
    price = black(forward, strike, _deviation(sigma, tau), _side(is_call))[0]
    return _array(_array(discount) * np.maximum(price, 0.0))


def black_delta(
    forward: Values,
    strike: Values,
    tau: Values,
    sigma: Values,
    is_call: Values,
    discount: Values = 1.0,
) -> Array:
    """The price's derivative in the forward, D w N(w d1). Times F / S, it is the spot delta."""
    asset = black(forward, strike, _deviation(sigma, tau), _side(is_call))[1]
    return _array(_array(discount) * asset / _array(forward))


def black_vega(
    forward: Values,
    strike: Values,
    tau: Values,
    sigma: Values,
    discount: Values = 1.0,
) -> Array:
    """The price's derivative in sigma, D F n(d1) sqrt(tau): for a change of 1, not of 1%."""
    slope = black(forward, strike, _deviation(sigma, tau), 1.0)[2]
    return _array(_array(discount) * slope * np.sqrt(_array(tau)))


def implied_volatility(
    price: Values,
    forward: Values,
    strike: Values,
    tau: Values,
    is_call: Values,
    discount: Values = 1.0,
) -> Array:
    """The sigma at which :func:`black_price` is ``price``.

    It is NaN unless the price lies strictly between the discounted intrinsic value and the
    discounted forward (for a call) or strike (for a put).

    >>> implied_volatility([7.9656, 9.0], 100, [100, 90], 1, True).round(4).tolist()
    [0.2, nan]
    """
    inputs = map(_array, (price, forward, strike, tau, discount))
    p, f, k, t, d, side = np.broadcast_arrays(*inputs, _side(is_call))
    with np.errstate(all="ignore"):
        # By parity, the time value is the price of the out-of-the-money option at this strike.
        time_value = p / d - np.maximum(side * (f - k), 0.0)
        solvable = (time_value > 0) & (time_value < np.minimum(f, k))
        solvable &= (t > 0) & (d > 0) & np.isfinite(f + k + t)
        f, k = f[solvable], k[solvable]
        log_price = np.log(time_value[solvable]) - np.log(f * k) / 2
        sigma = np.full(p.shape, np.nan)
        sigma[solvable] = _total_volatility(np.abs(np.log(f / k)), log_price) / np.sqrt(t[solvable])
    return sigma


def _total_volatility(distance: Array, log_price: Array) -> Array:
    """Solve for s = sigma sqrt(tau), given |ln F/K| and the log of time value over sqrt(F K).

    That log is increasing and concave in s, so Newton's method from below cannot overshoot.
    It starts at the greater of two lower bounds, exact at the money and far from it.
    """
    at_the_money = np.sqrt(8) * erfinv(np.minimum(np.exp(log_price + distance / 2), 1 - 1e-16))
    floor = np.fmax(at_the_money, distance / np.sqrt(-2 * log_price))
    total, active = floor.copy(), np.arange(len(floor))
    for _ in range(_MAX_ITERATIONS):
        s = total[active]
        h, t = distance[active] / s, s / 2
        # Price over vega. The scaled complementary error function keeps far tails from underflow.
        ratio = np.sqrt(np.pi / 2) * (erfcx((h - t) / np.sqrt(2)) - erfcx((h + t) / np.sqrt(2)))
        gap = log_price[active] - np.log(ratio / np.sqrt(2 * np.pi)) + (h * h + t * t) / 2
        halley = 1 + gap * (ratio * (h * h - t * t) / s - 1) / 2
        step = np.nan_to_num(gap * ratio / np.clip(halley, 0.4, 2.0))
        total[active] = np.maximum(s + step, floor[active])
        active = active[np.abs(total[active] - s) > _LAST_STEP * s]
        if not len(active):
            break
    return total


def _deviation(sigma: Values, tau: Values) -> Array:
    return _array(_array(sigma) * np.sqrt(_array(tau)))


def _side(is_call: Values) -> Array:
    return np.where(np.asarray(is_call, dtype=bool), 1.0, -1.0)


def _array(values: Values) -> Array:
    return np.asarray(values, dtype=np.float64)
