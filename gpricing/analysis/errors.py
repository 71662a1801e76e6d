"""The paper's three error measures."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gpricing.market.buckets import BUCKETS, SIDES
from gpricing.runs import PREDICTORS, SPLITS

METRICS = ("mae", "rmse", "mape")


def errors(estimate: ArrayLike, market: ArrayLike) -> dict[str, float]:
    """``n``, ``mae``, ``rmse`` and ``mape`` (in percent) over the rows that have an estimate.

    >>> errors([11, 19, float("nan")], [10, 20, 30])
    {'n': 2, 'mae': 1.0, 'rmse': 1.0, 'mape': 7.5}
    """
    actual = np.asarray(market, dtype=float)
    miss = np.abs(np.asarray(estimate, dtype=float) - actual)
    known = ~np.isnan(miss)
    if not known.any():
        return {"n": 0, **dict.fromkeys(METRICS, np.nan)}
    miss, actual = miss[known], actual[known]
    return {
        "n": len(miss),
        "mae": float(miss.mean()),
        "rmse": float(np.sqrt((miss**2).mean())),
        "mape": float((100 * miss / actual).mean()),
    }


def groups(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The non-empty ones of ``all``, ``call``, ``put``, ``atm``, ``atm_call`` and so on."""
    sides = {side: rows["type"] == side for side in SIDES}
    masks = {"all": pd.Series(True, rows.index), **sides}
    for bucket in BUCKETS:
        masks[bucket] = rows["bucket"] == bucket
        masks |= {f"{bucket}_{side}": masks[bucket] & mask for side, mask in sides.items()}
    return ((name, rows[mask]) for name, mask in masks.items() if mask.any())


def error_tree(predictions: pd.DataFrame) -> dict[str, Any]:
    """Errors by split, predictor and group, as ``metrics.json`` holds them."""
    tree: dict[str, Any] = {split: {p: {} for p in PREDICTORS} for split in SPLITS}
    for split in SPLITS:
        for name, rows in groups(predictions[predictions["split"] == split]):
            for predictor in PREDICTORS:
                if (scores := errors(rows[predictor], rows["market"]))["n"]:
                    tree[split][predictor][name] = scores
    return tree
