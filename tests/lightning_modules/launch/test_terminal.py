import math

import pandas as pd
import pytest
from rich.console import Console

from lightning_modules.launch.terminal import print_sweep


@pytest.mark.parametrize(
    ("mean", "spread", "shown"),
    [(27.151, 4e-15, "27.15 ± 0.00"), (0.01234, 0.00211, "0.0123 ± 0.0021"), (3, math.nan, "3.00")],
)
def test_a_spread_has_the_decimals_of_its_mean(mean, spread, shown):
    row = {"n_seeds": 1 if math.isnan(spread) else 5}
    for key in ("mae", "rmse", "mape", "bsm_mae"):
        row |= {f"{key}_mean": mean, f"{key}_std": spread}
    console = Console(record=True, width=120)
    print_sweep(console, pd.DataFrame([row]), simulated=False)
    text = console.export_text()
    assert text.count(shown) == 4
    assert ("±" in text) == ("±" in shown)
