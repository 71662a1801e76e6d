"""What a model takes, where its class does not say: the first release had no declarations."""

from dataclasses import replace
from typing import Any

import torch

from gpricing.batch import TRADING_DAYS_PER_YEAR, Batch, Days


class ReadsRates:
    """The default of ``uses_rates``: true, unless a model's prices plainly ignore the rate."""

    def __get__(self, model: Any, kind: type) -> bool:
        if model is None or model.uses_previous_surface:
            return True
        # Its price may ask this in turn, through forward_curve. An answer of true stays.
        vars(model)["uses_rates"] = True
        batch = _trial_batch().to(model.sentiment_mean.device, model.sentiment_mean.dtype)
        try:
            with torch.no_grad(), torch.random.fork_rng(devices=[]):
                prices = [model.price(replace(batch, rate=batch.rate + r)) for r in (0.0, 0.05)]
        except (RuntimeError, ValueError, IndexError):  # It needs other inputs than these.
            return True
        if prices[0].any() and torch.equal(*prices):
            # Not kept, since weights that start at 0 may yet learn to use the rate.
            del vars(model)["uses_rates"]
            return False
        return True


def _trial_batch() -> Batch:
    """A call and a put near the money, at a low and a high level of the spot."""
    spot, zero = torch.tensor([3.0, 3.0, 4000.0, 4000.0]), torch.zeros(4, dtype=torch.long)
    days = Days(
        volatility=torch.full((1, TRADING_DAYS_PER_YEAR), 0.2),
        realized=torch.full((1, 4), 0.2),
        sentiment=torch.zeros(1, 10),
        log_return=torch.zeros(1),
        surface=torch.zeros(1, 0),
    )
    return Batch(
        spot=spot,
        strike=1.01 * spot,
        tau=torch.full((4,), 0.25),
        trading_days=zero + TRADING_DAYS_PER_YEAR // 4,
        rate=torch.zeros(4),
        is_call=torch.tensor([True, False, True, False]),
        bucket=zero,
        price=torch.full((4,), torch.nan),
        day=zero,
        days=days,
    )
