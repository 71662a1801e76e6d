"""One run's ablations and attributions, summed by test day, bucket and side.

Sums by day are small enough to store, and all that pooling seeds or resampling days needs.
"""

import numpy as np
import pandas as pd
import torch

from gpricing.analysis.ablation import ablated_prices
from gpricing.analysis.integrated_gradients import (
    ALL_FEATURES,
    VOLATILITY_FEATURES,
    integrated_gradients,
)
from gpricing.errors import ConfigError
from gpricing.runs import Run

DEFAULT_STEPS = 10
# Gradients for a year of test quotes take most of a minute, so a longer test is sampled.
MOST_ATTRIBUTED = 8000
CELL = ["date", "bucket", "type"]


def explain_run(run: Run, steps: int = DEFAULT_STEPS) -> pd.DataFrame:
    """One row for each test ``date, bucket, type``, with ``steps`` and these sums over quotes:

    - ``n``, and ``attributed``: how many of them Integrated Gradients covers;
    - ``mae_X`` and ``mape_X``: absolute and percentage errors, with X an ablation or ``bsm``;
    - ``ig_F``: absolute attributions, for each feature F, and for ``volatility``, ``sentiment``;
    - ``move``: the distance from the baseline price, and ``gap``: what attributions miss of it.
    """
    if not (model := run.model.shared).uses_signals:
        raise ConfigError(
            f"{run.folder}: model={model.name} takes neither volatility nor sentiment, so there "
            "is nothing to explain."
        )
    # Sorted by branch, each chunk of quotes meets as few networks as possible.
    rows = run.predictions.query("split == 'test'").sort_values(["bucket", "type"], kind="stable")
    batch, market = run.batch(rows), rows["market"].to_numpy()
    prices = {k: v.double().numpy() for k, v in ablated_prices(run.model, batch).items()}
    sums = {"n": np.ones(len(rows), dtype=int)}
    for source, price in {**prices, "bsm": rows["bsm"].to_numpy()}.items():
        sums[f"mae_{source}"] = np.abs(price - market)
        sums[f"mape_{source}"] = 100 * np.abs(price - market) / market

    most = MOST_ATTRIBUTED // run.config["split"].get("n_windows", 1)
    chosen = np.sort(np.random.default_rng(0).permutation(len(rows))[:most])
    attributions, move = np.zeros((len(rows), len(ALL_FEATURES))), np.zeros(len(rows))
    attributions[chosen] = integrated_gradients(
        run.model, batch.take(torch.tensor(chosen)), steps
    ).numpy()
    move[chosen] = (prices["full"] - prices["none"])[chosen]
    sizes = np.abs(attributions)
    sums["attributed"] = np.bincount(chosen, minlength=len(rows))
    sums |= {f"ig_{feature}": sizes[:, i] for i, feature in enumerate(ALL_FEATURES)}
    sums["ig_volatility"] = sizes[:, : len(VOLATILITY_FEATURES)].sum(1)
    sums["ig_sentiment"] = sizes[:, len(VOLATILITY_FEATURES) :].sum(1)
    sums |= {"move": np.abs(move), "gap": np.abs(attributions.sum(1) - move)}
    return rows[CELL].assign(**sums).groupby(CELL, as_index=False).sum().assign(steps=steps)
