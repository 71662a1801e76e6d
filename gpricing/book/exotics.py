"""Contracts that need the grid, and how each becomes a claim."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from gpricing.black import Array
from gpricing.book.european import payment
from gpricing.errors import DataError
from gpricing.fbsde.grid.claims import Claim, Payment, Trigger
from gpricing.surface.surface import Surface
from gpricing.units import DAYS_PER_YEAR

BARRIER_TYPES = ("up_out", "up_in", "down_out", "down_in")


class Exotic(Protocol):
    """A hashable contract. Equal ones are valued once, and net."""

    @property
    def expiry(self) -> pd.Timestamp: ...

    def claim(self, surface: Surface) -> Claim:
        """What it pays from the surface's close on, that close included. It starts in state 0."""


class Watch(NamedTuple):
    """A barrier. Options that share one can be solved together."""

    level: float
    is_up: bool
    is_continuous: bool

    def triggers(
        self, surface: Surface, expiry: pd.Timestamp, target: int | None, cash: float = 0.0
    ) -> tuple[Trigger, ...]:
        times = [years_to(expiry, surface)] if self.is_continuous else closes(surface, expiry)
        return tuple(Trigger(time, *self, target=target, cash=cash) for time in times)


@dataclass(frozen=True)
class Barrier:
    """A vanilla or a digital that a barrier ends or starts.

    A knock-out pays its ``rebate`` when it is hit, and a knock-in at expiry if it never was.
    """

    kind: str
    strike: float
    expiry: pd.Timestamp
    watch: Watch
    is_in: bool
    rebate: float = 0.0

    def claim(self, surface: Surface) -> Claim:
        option, rebate = self._option(surface, 1.0), self.rebate_claim(surface)
        return Claim((option, *rebate.payments), rebate.triggers, rebate.n_states)

    def rebate_claim(self, surface: Surface) -> Claim:
        if not self.is_in:
            return Claim((), self.watch.triggers(surface, self.expiry, None, self.rebate))
        paid = Payment(years_to(self.expiry, surface), lambda spot: 0 * spot + self.rebate)
        return Claim((paid,), self.watch.triggers(surface, self.expiry, 1), 2)

    def _option(self, surface: Surface, size: float) -> Payment:
        terms = np.array([self.kind]), np.array([self.strike]), np.array([size])
        return payment(years_to(self.expiry, surface), *terms, int(self.is_in))

    @staticmethod
    def together(held: Sequence[tuple["Barrier", float]], surface: Surface) -> Claim:
        """Some amount each of options that share a barrier and have no rebate."""
        last = max(barrier.expiry for barrier, _ in held)
        payments = tuple(barrier._option(surface, size) for barrier, size in held)
        return Claim(payments, held[0][0].watch.triggers(surface, last, 1), 2)


@dataclass(frozen=True)
class Function:
    """Pays ``payoff(spot)`` at expiry. The function takes an array of spots, or else one spot."""

    payoff: Callable
    expiry: pd.Timestamp

    def claim(self, surface: Surface) -> Claim:
        return Claim((Payment(years_to(self.expiry, surface), self._amount),))

    def _amount(self, spot: Array) -> Array:
        try:
            amount = np.asarray(self.payoff(spot.copy()), dtype=float)
        except (TypeError, ValueError):
            amount = np.zeros(0)
        if amount.shape != spot.shape:
            amount = np.array([self.payoff(one) for one in spot.tolist()], dtype=float)
        if (wrong := ~np.isfinite(amount)).any():
            raise DataError(f"a payoff is not a finite number at a spot of {spot[wrong][0]:g}")
        return amount


def years_to(day: pd.Timestamp, surface: Surface) -> float:
    return (day - surface.date).days / DAYS_PER_YEAR


def closes(surface: Surface, expiry: pd.Timestamp) -> list[float]:
    """Years to each close from the surface's own to the expiry's."""
    days = surface.calendar.sessions(surface.date, expiry).union([surface.date, expiry])
    return ((days - surface.date).days / DAYS_PER_YEAR).tolist()
