"""The paper's four input configurations, priced by one trained model with no retraining."""

from dataclasses import replace

import torch
from jaxtyping import Float
from torch import Tensor

from gpricing.batch import Batch, Days
from gpricing.models.branches import Branches

BASELINE_VOLATILITY = 0.2


def baseline_days(model: Branches, days: Days) -> Days:
    """Volatility at 0.2 and the gate at 0. Today's return and the previous surface stay."""
    return replace(
        days,
        volatility=torch.full_like(days.volatility, BASELINE_VOLATILITY),
        realized=torch.full_like(days.realized, BASELINE_VOLATILITY),
        sentiment=model.shared.sentiment_mean.to(days.sentiment).expand_as(days.sentiment),
    )


@torch.no_grad()
def ablated_prices(model: Branches, batch: Batch) -> dict[str, Float[Tensor, " quote"]]:
    """Prices by what the model is given: ``none``, ``volatility``, ``sentiment`` or ``full``."""
    full, none = batch.days, baseline_days(model, batch.days)
    configurations = {
        "none": none,
        "volatility": replace(full, sentiment=none.sentiment),
        "sentiment": replace(none, sentiment=full.sentiment),
        "full": full,
    }
    return {name: model.price(replace(batch, days=days)) for name, days in configurations.items()}
