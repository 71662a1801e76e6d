"""Any claim as a few states, with payments in them and barriers between them. Times are years."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpricing.black import Array


@dataclass(frozen=True)
class Payment:
    """``amount(spot)``, paid if the claim is in ``state``. It bends or jumps at ``levels``."""

    time: float
    amount: Callable[[Array], Array]
    levels: tuple[float, ...] = ()
    state: int = 0


@dataclass(frozen=True)
class Trigger:
    """A spot at or beyond ``level`` pays ``cash`` and moves the claim to a later state.

    It is watched at ``time``, or if ``is_continuous`` until then. With no ``target``, the claim
    ends. At one time, triggers come before payments.
    """

    time: float
    level: float
    is_up: bool
    is_continuous: bool = False
    state: int = 0
    target: int | None = None
    cash: float = 0.0

    def beyond(self, spot: Array | float) -> Array:
        """How far the spot has passed the level."""
        return np.asarray(spot - self.level if self.is_up else self.level - spot)


@dataclass(frozen=True)
class Claim:
    payments: tuple[Payment, ...]
    triggers: tuple[Trigger, ...] = ()
    n_states: int = 1

    @cached_property
    def events(self) -> dict[float, list[Payment | Trigger]]:
        """What happens at each time, in its order."""
        found: dict[float, list[Payment | Trigger]] = {}
        listed: list[Payment | Trigger] = [*self.triggers, *self.payments]
        for event in sorted(listed, key=lambda event: event.time):
            found.setdefault(event.time, []).append(event)
        return found

    @property
    def end(self) -> float:
        return max(self.events, default=0.0)

    @cached_property
    def walls(self) -> list[Trigger]:
        return [trigger for trigger in self.triggers if trigger.is_continuous]

    def follow(self, state: int | None, spot: float, until: float) -> tuple[int | None, float]:
        """The state, and the cash paid, once the spot has stood still up to ``until``."""
        cash = 0.0
        due = [event for time, events in self.events.items() if time <= until for event in events]
        for event in [*self.walls, *due]:
            if event.state != state:
                continue
            if isinstance(event, Payment):
                cash += float(event.amount(np.array([spot]))[0])
            elif event.beyond(spot) >= 0:
                state, cash = event.target, cash + event.cash
        return state, cash

    def after(self, time: float) -> "Claim":
        payments = tuple(payment for payment in self.payments if payment.time > time)
        triggers = tuple(trigger for trigger in self.triggers if trigger.time > time)
        return Claim(payments, triggers, self.n_states)

    def times(self, size: float) -> "Claim":
        """``size`` of this claim."""

        def scaled(payment: Payment) -> Payment:
            return replace(payment, amount=lambda spot: size * payment.amount(spot))

        triggers = tuple(replace(trigger, cash=size * trigger.cash) for trigger in self.triggers)
        return Claim(tuple(map(scaled, self.payments)), triggers, self.n_states)

    def plus(self, payments: tuple[Payment, ...]) -> "Claim":
        """With payments that are made whatever becomes of this claim."""
        ended = self.n_states
        triggers = tuple(replace(t, target=ended) if t.target is None else t for t in self.triggers)
        n_states = ended + (triggers != self.triggers)
        added = (replace(p, state=state) for state in range(n_states) for p in payments)
        return Claim((*self.payments, *added), triggers, n_states)
