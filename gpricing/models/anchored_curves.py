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
    expiries sit on the knots and theta is taken there. Past the last knot each curve keeps its
    average rate. Curve 0 is the basis, ln(F / spot) less the interest; the others are the clocks.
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

    def followed_by(self, other: "Curves") -> "Curves":
        return type(self)(
            *map(torch.cat, zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def at(
        self, row: Int[Tensor, " quote"], tau: Float[Tensor, "quote point"]
    ) -> Float[Tensor, "quote point curve"]:
        n_knots = self.knots.shape[1]
        left = torch.searchsorted(self.knots[row], tau.contiguous(), right=True) - 1
        left = (row[:, None] * n_knots + left.clamp(0, n_knots - 2)).flatten()
        table = torch.cat([self.knots[..., None], self.values, self._slopes()], -1).flatten(0, 1)
        sizes = [1, self.values.shape[-1], self.values.shape[-1]]
        start, low, low_slope = table.index_select(0, left).split(sizes, -1)
        end, high, high_slope = table.index_select(0, left + 1).split(sizes, -1)
        time, width = tau.reshape(-1, 1), end - start
        beyond = time > end
        elapsed = torch.where(beyond, width, time - start)
        x, chord = elapsed / width, (high - low) / width
        bend = (low_slope - chord) * (1 - x) - (high_slope - chord) * x
        curve = low + elapsed * (chord + (1 - x) * bend)
        return torch.where(beyond, high + high_slope * (time - end), curve).unflatten(0, tau.shape)

    def _slopes(self) -> Float[Tensor, "day knot curve"]:
        """Harmonic means of the chords: at most twice either, which keeps each cubic monotone."""
        chords = self.values.diff(dim=1) / self.knots.diff(dim=1)[..., None]
        average = self.values[:, -1:] / self.knots[:, -1:, None]
        before, after = torch.cat([chords[:, :1], chords], 1), torch.cat([chords, average], 1)
        agree = before * after > 0
        return torch.where(agree, 2 * before * after / torch.where(agree, before + after, 1), 0)
