"""A day's term structures: the basis and the clocks, as smooth functions of maturity."""

from dataclasses import dataclass

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad


@dataclass(frozen=True)
class Curves:
    """Cubics between knots, which start from 0 at maturity 0 and never overshoot a knot.

    So a clock that rises from knot to knot rises everywhere. Slopes are continuous, since listed
    expiries sit on the knots and theta is taken there. Past the last knot each curve runs on
    straight. Curve 0 is the basis, ln(F / spot) less the interest; the others are the clocks.
    """

    knots: Float[Tensor, "day knot"]
    values: Float[Tensor, "day knot curve"]
    tick: Float[Tensor, " day"]

    @classmethod
    def through(
        cls,
        tau: Float[Tensor, "day slot"],
        basis: Float[Tensor, "day slot"],
        clocks: Float[Tensor, "day slot factor"],
        tick: Float[Tensor, " day"],
    ) -> "Curves":
        """Clocks that would fall are held level: this is what rules out calendar arbitrage."""
        values = torch.cat([basis[..., None], clocks.cummax(dim=1).values], dim=-1)
        return cls(pad(tau, (1, 0)), pad(values, (0, 0, 1, 0)), tick)

    def levelled(self) -> "Curves":
        """With two later knots, up to which all new variance goes to the diffusion's clock."""
        times = self.knots.new_tensor([2.0, 4.0])
        last = self.values[:, -1:]
        gained = torch.stack([last[..., 0], last[..., 1:].sum(-1)], dim=-1)
        later = last + pad(gained, (0, last.shape[-1] - 2)) * (times[:, None] - 1)
        knots = torch.cat([self.knots, self.knots[:, -1:] * times], dim=1)
        return Curves(knots, torch.cat([self.values, later], dim=1), self.tick)

    def followed_by(self, other: "Curves") -> "Curves":
        return Curves(*(torch.cat([mine, vars(other)[name]]) for name, mine in vars(self).items()))

    def at(
        self, row: Int[Tensor, " quote"], tau: Float[Tensor, "quote point"]
    ) -> Float[Tensor, "quote point curve"]:
        last = self.knots.shape[1] - 1
        left = torch.searchsorted(self.knots[row], tau.contiguous(), right=True) - 1
        left = left.clamp(0, last - 1).flatten()
        # Each point needs its piece and the two beside it. The first piece precedes itself, and
        # the chord from 0 to the last knot follows the last.
        before = (left - 1).clamp(min=0)
        after = torch.where(left + 2 > last, 0, left + 2)
        ends = torch.stack([before, left, left + 1, after])
        ends = (ends + row.repeat_interleave(tau.shape[1]) * (last + 1)).flatten()
        t0, start, end, t3 = self.knots.flatten()[ends].view(4, -1, 1)
        v0, low, high, v3 = self.values.flatten(0, 1).index_select(0, ends).chunk(4)
        width, is_first = end - start, left[:, None] == 0
        chord = (high - low) / width
        earlier = torch.where(is_first, chord, (low - v0) / torch.where(is_first, 1, start - t0))
        low_slope, high_slope = _slope(earlier, chord), _slope(chord, (v3 - high) / (t3 - end))

        time = tau.reshape(-1, 1)
        beyond = time > end
        elapsed = torch.where(beyond, width, time - start)
        x = elapsed / width
        bend = (low_slope - chord) * (1 - x) - (high_slope - chord) * x
        curve = low + elapsed * (chord + (1 - x) * bend)
        return torch.where(beyond, high + high_slope * (time - end), curve).unflatten(0, tau.shape)


def _slope(before: Tensor, after: Tensor) -> Tensor:
    """The harmonic mean of two chords: at most twice either, which keeps each cubic monotone."""
    agree = before * after > 0
    return torch.where(agree, 2 * before * after / torch.where(agree, before + after, 1), 0)
