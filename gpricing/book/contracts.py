"""A book's different contracts on one surface, each for one unit."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from gpricing.black import Array
from gpricing.book.european import Europeans
from gpricing.book.exotics import Barrier, Exotic, Function, years_to
from gpricing.fbsde.grid.claims import Claim
from gpricing.fbsde.grid.on_surface import TODAY, MarketGrid
from gpricing.fbsde.market import Scenario, next_close
from gpricing.surface.surface import Surface
from gpricing.units import DAYS_PER_YEAR, VOLATILITY_POINT

# Greeks on the grid are differences: over this share of a deviation, of volatility, and of a day.
_MOVE, _LIFT, _SOONER = 0.05, 1e-5, 0.01


class Contracts:
    """``terms`` has ``type``, ``strike``, ``expiry`` and ``exotic``, which may be ``None``.

    Every contract is worth a share of its European twin, plus a rest. The grid gives a barrier
    option's share, so in and out add up to the surface's own price and Greeks. For other exotics
    and for rebates, it gives the rest.
    """

    def __init__(self, terms: pd.DataFrame, surface: Surface) -> None:
        self.terms, self.surface = terms, surface
        self.years = surface.years(terms["expiry"].fillna(surface.date).to_numpy())
        kind, strike = terms["type"].to_numpy(dtype=str), terms["strike"].to_numpy(dtype=float)
        self.twins = Europeans(surface, kind, strike, self.years)
        self.exotics: dict[int, Exotic] = {
            row: exotic for row, exotic in enumerate(terms["exotic"]) if exotic is not None
        }

    @cached_property
    def grid(self) -> MarketGrid:
        return MarketGrid(self.surface, float(self.years.max()))

    def figures(self) -> Array:
        """Rows of value, delta, gamma, vega, theta and decay."""
        later = Scenario(start=next_close(self.surface))
        table = np.vstack([self.twins.figures(), self.twins.values([later])])
        for row, exotic in self.exotics.items():
            move = self._move(exotic)
            moved = Scenario(spot=1 + move), Scenario(spot=1 - move)
            others = Scenario(lift=_LIFT), Scenario(early=_SOONER / DAYS_PER_YEAR), later
            parts = self._parts(exotic, self.grid, [TODAY, *moved, *others])
            now, up, down, lifted, sooner, then = self._refined(exotic, parts).T
            step = move * self.surface.spot
            share, rest = np.transpose(
                [
                    now,
                    (up - down) / (2 * step),
                    (up - 2 * now + down) / step**2,
                    (lifted - now) / _LIFT * VOLATILITY_POINT,
                    (sooner - now) / _SOONER,
                    then,
                ]
            )
            share[[0, 5]] = share[[0, 5]].clip(0, 1)
            twin = table[:, row].copy()
            table[:5, row] = share[0] * twin[:5] + rest[:5]
            table[1:5, row] += share[1:5] * twin[0]
            table[2, row] += 2 * share[1] * twin[1]
            table[5, row] = share[5] * twin[5] + rest[5]
        table[5] -= table[0]
        return table

    def values(self, scenarios: Sequence[Scenario], fineness: float | None = None) -> Array:
        """A row for each scenario. With no ``fineness``, the first must be today."""
        table = self.twins.values(scenarios)
        for row, exotic in self.exotics.items():
            parts = self._parts(exotic, self.grid.finer(fineness or 1.0), scenarios)
            share, rest = parts if fineness else self._refined(exotic, parts)
            table[:, row] = share.clip(0, 1) * table[:, row] + rest
        return table

    def opened(self, claim: Claim) -> tuple[Claim, int | None, float]:
        """What is left of a claim after today's close, its state then, and what that close paid."""
        return claim.after(0.0), *claim.follow(0, self.surface.spot, 0.0)

    def _parts(self, exotic: Exotic, grid: MarketGrid, scenarios: Sequence[Scenario]) -> Array:
        """Rows of the share and the rest, with a column for each scenario."""

        def worth(claim: Claim) -> Array:
            left, state, paid = self.opened(claim)
            ended = np.zeros(len(scenarios))
            return paid + (ended if state is None else grid.values(left, scenarios)[state])

        parts = np.zeros((2, len(scenarios)))
        if not isinstance(exotic, Barrier):
            parts[1] = worth(exotic.claim(self.surface))
            return parts
        left, hit, _ = self.opened(replace(exotic, is_in=True, rebate=0.0).claim(self.surface))
        if hit:
            parts[0] = 1
        elif left.end > 0:
            knock_in, twin = grid.values(left, scenarios)
            np.divide(knock_in, twin, out=parts[0], where=twin > 0)
        if not exotic.is_in:
            parts[0] = 1 - parts[0]
        if exotic.rebate:
            parts[1] = worth(exotic.rebate_claim(self.surface))
        return parts

    def _refined(self, exotic: Exotic, parts: Array) -> Array:
        """Correct each column by the first one's error, as a grid twice as fine shows it.

        This is for small prices in a tail of the law. A daily watch has fine steps already.
        """
        if not _is_continuous(exotic):
            return parts
        return parts + 4 / 3 * (self._parts(exotic, self.grid.finer(2.0), [TODAY]) - parts[:, :1])

    def _move(self, exotic: Exotic) -> float:
        """A relative change of the spot that is small for this contract, and crosses no barrier."""
        years = max(years_to(exotic.expiry, self.surface), self.grid.session)
        if not _is_continuous(exotic):
            years = math.sqrt(years * self.grid.session)
        move = _MOVE * self.grid.local.reach(years)[0]
        if isinstance(exotic, Barrier) and exotic.watch.is_continuous:
            gap = abs(exotic.watch.level / self.surface.spot - 1)
            return min(move, gap / 2) or move
        return move


def _is_continuous(exotic: Exotic) -> bool:
    return (
        exotic.watch.is_continuous if isinstance(exotic, Barrier) else isinstance(exotic, Function)
    )
