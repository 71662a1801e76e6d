"""The paper's moneyness buckets."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

BUCKETS = ("atm", "itm", "otm")
SIDES = ("call", "put")
ATM_RANGE = (0.97, 1.03)


def bucket_codes(spot: ArrayLike, strike: ArrayLike, is_call: ArrayLike) -> NDArray[np.int64]:
    """Index into ``BUCKETS`` by X/K. Both edges of ``ATM_RANGE`` are at the money.

    >>> bucket_codes([100, 110, 110], [100, 100, 100], [True, True, False]).tolist()
    [0, 1, 2]
    """
    ratio = np.asarray(spot, dtype=float) / np.asarray(strike, dtype=float)
    above, below = ratio > ATM_RANGE[1], ratio < ATM_RANGE[0]
    in_the_money = np.where(np.asarray(is_call, dtype=bool), above, below)
    return np.where(above | below, np.where(in_the_money, 1, 2), 0).astype(np.int64)
