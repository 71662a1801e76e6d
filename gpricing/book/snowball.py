"""The autocallable that Chinese index desks sell, from the holder's side."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpricing.black import Array
from gpricing.book.exotics import closes, years_to
from gpricing.fbsde.grid.claims import Claim, Payment, Trigger
from gpricing.surface.surface import Surface
from gpricing.units import DAYS_PER_YEAR


@dataclass(frozen=True)
class Snowball:
    """Levels are shares of ``initial``, amounts shares of ``notional``, and coupons annual.

    A close at or above the level on a knock-out date ends it with the coupon earned so far. If
    that never happens, it pays ``maturity_coupon`` for its whole life, unless some close was at
    or below ``knock_in``: then it pays no coupon and bears the final fall below ``strike``.
    ``principal`` comes back in each case.
    """

    start: pd.Timestamp
    expiry: pd.Timestamp
    initial: float
    notional: float
    knock_outs: tuple[tuple[pd.Timestamp, float], ...]
    knock_in: float
    coupon: float
    maturity_coupon: float
    strike: float = 1.0
    max_loss: float = 1.0
    principal: float = 1.0
    knocked_in: bool = False

    def claim(self, surface: Surface) -> Claim:
        end, fallen = years_to(self.expiry, surface), int(not self.knocked_in)
        levels = (self.strike * self.initial, (self.strike - self.max_loss) * self.initial)
        payments = [Payment(end, self._after_fall, tuple(x for x in levels if x > 0), fallen)]
        triggers = [
            Trigger(
                years_to(day, surface),
                level * self.initial,
                is_up=True,
                state=state,
                cash=self._earned(self.coupon, day),
            )
            for day, level in self.knock_outs
            if day >= surface.date
            for state in range(fallen + 1)
        ]
        if not self.knocked_in:
            whole = self._earned(self.maturity_coupon, self.expiry)
            payments.append(Payment(end, lambda spot: 0 * spot + whole))
            level, days = self.knock_in * self.initial, closes(surface, self.expiry)
            triggers += [Trigger(time, level, is_up=False, target=fallen) for time in days]
        return Claim(tuple(payments), tuple(triggers), fallen + 1)

    def _earned(self, coupon: float, day: pd.Timestamp) -> float:
        return self.notional * (self.principal + coupon * (day - self.start).days / DAYS_PER_YEAR)

    def _after_fall(self, spot: Array) -> Array:
        loss = np.clip(self.strike - spot / self.initial, 0, self.max_loss)
        return self.notional * (self.principal - loss)
