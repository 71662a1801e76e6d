"""Prices from a mixture of lognormals, in the family of :mod:`gpricing.surface.previous.clocks`."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from gpricing.batch import Batch
from gpricing.black import black_odds
from gpricing.surface.previous.clocks import FLOOR_VARIANCE, MEANS, VARIANCES, WEIGHTS

# Keeps square roots differentiable at expiry. It is worth under 1e-8 of the spot.
LEAST_VARIANCE = 1e-16


@dataclass(frozen=True)
class Mixture:
    """The law of X_T / F: lognormal components, whose weighted ``means`` add up to 1."""

    weights: Float[Tensor, "*#rows component"]
    log_means: Float[Tensor, "*#rows component"]
    deviations: Float[Tensor, "*#rows component"]

    def value(
        self,
        forward: Float[Tensor, "*#rows"],
        strike: Float[Tensor, "*#rows"],
        is_call: Bool[Tensor, "*#rows"],
    ) -> tuple[Float[Tensor, "*rows"], Float[Tensor, "*rows"]]:
        """The expected payoff, and its slope in the forward.

        Only the side that is out of the money is summed, and parity gives the other. So parity
        is exact, and rounding in a large intrinsic value cannot swamp a small time value.
        """
        above = (strike > forward).to(forward.dtype)
        sign, parity = 2 * above - 1, is_call.to(forward.dtype) - above
        moneyness = torch.log(forward / strike)[..., None] + self.log_means
        by_asset, by_cash, _ = black_odds(moneyness, self.deviations, sign[..., None])
        asset = (self.weights * self.log_means.exp() * by_asset).sum(-1) * sign
        cash = (self.weights * by_cash).sum(-1) * sign
        outside = (forward * asset - strike * cash).clamp(min=0)
        return outside + parity * (forward - strike), asset + parity


class Expiry(NamedTuple):
    """What each quote's curves come to at its expiry."""

    values: Tensor
    forward: Tensor
    discount: Tensor
    law: Mixture

    def price(self, batch: Batch) -> Float[Tensor, " quote"]:
        return self.discount * self.law.value(self.forward, batch.strike, batch.is_call)[0]


def mixture_from_clocks(
    clocks: Float[Tensor, "*rows factor"],
    tau: Float[Tensor, "*rows"],
    tick: Float[Tensor, "*#rows"],
) -> Mixture:
    """The factors' joint outcomes, and last the floor, whose weight is ``tick``."""
    weights, means, variances = (clocks.new_tensor(a) for a in (WEIGHTS, MEANS, VARIANCES))
    clocks = clocks.clamp(min=LEAST_VARIANCE)
    variance = clocks @ variances.T
    growth = clocks.sqrt() @ means.T + variance / 2
    growth = growth - torch.logsumexp(growth + weights.log(), dim=-1, keepdim=True)
    floor = (FLOOR_VARIANCE * tau).clamp(min=LEAST_VARIANCE)
    return Mixture(
        weights=torch.cat([(1 - tick[..., None]) * weights, tick[..., None]], dim=-1),
        log_means=torch.nn.functional.pad(growth, (0, 1)),
        deviations=torch.cat([variance, floor[..., None]], dim=-1).sqrt(),
    )
