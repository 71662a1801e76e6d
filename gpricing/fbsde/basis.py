"""The solver's value function: one fixed hidden layer, so that u is linear in its weights.

The units know where the payoff bends and how far the spot can diffuse. They hold no pricing
formula and no rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn import functional

from gpricing.fbsde.payoff import SIGNS, Leg

# Lengths are in standard deviations of the log spot: over the whole life for the wide bumps, and
# over the time left for the rest.
WIDE_SPACING, N_WIDE = 0.45, 23
NARROW_SPACING, N_NARROW = 0.7, 11
RAMP_WIDTH = 0.4
N_POLYNOMIALS = 5
MOST_GROUPS = 3


@dataclass(frozen=True)
class Basis:
    """Polynomials in sqrt(time left), times each of: 1, X, the payoff with rounded corners, wide
    bumps around the forward, and narrow bumps that close in on the strikes towards expiry.

    Attributes:
        deviation: sigma sqrt(T).
        growth: The mean log return to expiry, which the wide bumps follow.
    """

    legs: Sequence[Leg]
    spot: float
    deviation: float
    growth: float

    def __len__(self) -> int:
        return N_POLYNOMIALS * (2 + N_WIDE + len(self.groups) * (1 + N_NARROW))

    @property
    def groups(self) -> list[Sequence[Leg]]:
        """Legs in one group share their weights, which bounds the cost of a long list."""
        return [self.legs[first::MOST_GROUPS] for first in range(min(len(self.legs), MOST_GROUPS))]

    def __call__(
        self, elapsed: Float[Tensor, " node"], spot: Float[Tensor, "quote path node"]
    ) -> tuple[Float[Tensor, "unit quote path node"], Float[Tensor, "unit quote path node"]]:
        """Each unit's value and X d/dX, where ``elapsed`` is t / T."""
        # Nodes lead in memory, so that each step of a recursion reads one contiguous slab.
        x, elapsed = spot.movedim(-1, 0).contiguous()[:, None], elapsed[:, None, None, None]
        left = (1 - elapsed).sqrt()
        width, size = (self.deviation * left).clamp(min=1e-12), self.spot * self.deviation
        distance = ((x / self.spot).log() - self.growth * elapsed) / self.deviation
        wide, wide_slope = _bumps(distance, WIDE_SPACING, N_WIDE)
        values = [size * wide, torch.full_like(x, size), x - self.spot]
        slopes = [self.spot * wide_slope, torch.zeros_like(x), x]
        for legs in self.groups:
            near, near_slopes = zip(*(_near_strike(leg, x, width) for leg in legs), strict=True)
            quantity = sum(abs(leg.quantity) for leg in legs) or 1.0
            values.append(sum(near[1:], near[0]) / quantity)
            slopes.append(sum(near_slopes[1:], near_slopes[0]) / quantity)
        degrees = torch.arange(N_POLYNOMIALS, dtype=x.dtype)[:, None, None]
        polynomials = torch.cos(degrees * torch.acos(2 * left - 1))[:, :, None]
        value, slope = (
            (polynomials * torch.cat(part, dim=1)[:, None]).flatten(1, 2).movedim(0, -1)
            for part in (values, slopes)
        )
        return value, slope


def _bumps(distance: Tensor, spacing: float, count: int) -> tuple[Tensor, Tensor]:
    centres = torch.arange(count, dtype=distance.dtype)[:, None, None] - (count - 1) / 2
    offset = (distance / spacing - centres).clamp(-12, 12)
    bump = (-offset * offset / 2).exp()
    return bump, -offset * bump / spacing


def _near_strike(leg: Leg, x: Tensor, width: Tensor) -> tuple[Tensor, Tensor]:
    rounding = RAMP_WIDTH * leg.strike * width
    gain = (leg.gain(x) / rounding).clamp(min=-40)
    bump, bump_slope = _bumps((x / leg.strike).log() / width, NARROW_SPACING, N_NARROW)
    values = [rounding * functional.softplus(gain), leg.strike * width * bump]
    slopes = [SIGNS[leg.side] * x * gain.sigmoid(), leg.strike * bump_slope]
    return leg.quantity * torch.cat(values, dim=1), leg.quantity * torch.cat(slopes, dim=1)
