"""The paper's three losses, and the settings that weigh and estimate them."""

from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

Losses = dict[str, Tensor]
"""The total under ``loss``, and each term under its own name."""


@dataclass(frozen=True)
class Objective:
    """The ``schedule.loss`` block of the config.

    Attributes:
        price, terminal, path: The paper's three lambdas.
        rmse, mape: The paper's two omegas, inside the price term.
        mae: The weight of the MAE, in a model that has it in place of RMSE; ``None`` for ``rmse``.
        path_quotes: How many quotes of a batch get paths; ``None`` for all of them.
        algorithm: ``tuned``, or ``reference`` for Algorithm 1 as printed.
        mape_floor: The paper's epsilon, the least denominator of MAPE. It is a model's to set.
    """

    price: float
    terminal: float
    path: float
    rmse: float
    mape: float
    n_steps: int
    n_paths: int
    path_quotes: int | None
    antithetic: bool
    algorithm: str
    mae: float | None = None
    mape_floor: float = 1e-8

    def total(self, price: Tensor, terminal: Tensor, path: Tensor) -> Losses:
        loss = self.price * price + self.terminal * terminal + self.path * path
        return {"loss": loss, "price": price, "terminal": terminal, "path": path}


def rmse(estimate: Float[Tensor, "*shape"], target: Float[Tensor, "*shape"]) -> Tensor:
    # The norm's gradient is 0 at a perfect fit, where that of a square root is NaN.
    return torch.linalg.vector_norm(estimate - target) / estimate.numel() ** 0.5


def price_loss(
    estimate: Float[Tensor, " quote"], market: Float[Tensor, " quote"], objective: Objective
) -> Tensor:
    """omega_r RMSE + omega_m MAPE, the second in percent."""
    relative = (estimate - market).abs() / market.abs().clamp(min=objective.mape_floor)
    return objective.rmse * rmse(estimate, market) + objective.mape * 100 * relative.mean()
