"""The one typed batch that every pricing model takes.

Shape names, used everywhere: ``quote`` (a contract on a day), ``day`` (a pricing date),
``horizon`` (trading days ahead), ``path`` (a Monte Carlo path), ``step`` (N time steps) and
``node`` (the N + 1 times that bound them).
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from gpricing.units import DAYS_PER_YEAR, REALIZED_WINDOWS, TRADING_DAYS_PER_YEAR

__all__ = ["DAYS_PER_YEAR", "REALIZED_WINDOWS", "TRADING_DAYS_PER_YEAR", "Batch", "Days"]

# typing.Self would do, but the shape checks under pytest cannot read it.
Table = TypeVar("Table", bound="_Tensors")


@dataclass(frozen=True)
class _Tensors:
    def _map(self: Table, change: Callable[[Tensor], Tensor]) -> Table:
        values: dict[str, Any] = {f.name: getattr(self, f.name) for f in fields(self)}
        changed: dict[str, Any] = {k: change(v) for k, v in values.items() if torch.is_tensor(v)}
        return replace(self, **changed)

    def take(self: Table, rows: Tensor | slice) -> Table:
        return self._map(lambda tensor: tensor[rows])

    def to(self: Table, device: torch.device | str, dtype: torch.dtype | None = None) -> Table:
        """Move to a device, and cast the floating-point tensors."""
        return self._map(lambda t: t.to(device, dtype if t.is_floating_point() else None))


@dataclass(frozen=True)
class Days(_Tensors):
    """What was known at each day's close, that day's option prices excepted.

    Attributes:
        volatility: Annualised forecast for each coming trading day. The last one holds beyond.
        realized: Annualised realized volatility over the ``REALIZED_WINDOWS``.
        sentiment: The paper's features, unscaled: the five ATM ones, then the five OTM ones.
        log_return: The underlying's return since the previous close.
        surface: The previous trading day's option market, and from layout 2 on the coming
            sessions: see :mod:`gpricing.surface.previous.layout`. It may have no columns.
    """

    volatility: Float[Tensor, "day horizon"]
    realized: Float[Tensor, "day 4"]
    sentiment: Float[Tensor, "day 10"]
    log_return: Float[Tensor, " day"]
    surface: Float[Tensor, "day surface"]


@dataclass(frozen=True)
class Batch(_Tensors):
    """Contracts to price. Row ``day`` of ``days`` describes each one's pricing date.

    Attributes:
        tau: Calendar days to expiry over 365.
        trading_days: Sessions after the pricing date, up to and including expiry; at least 1.
        rate: The continuously compounded rate to expiry; 0 where no curve is given.
        bucket: Index into ``BUCKETS``.
        price: The market's price: a training target, never an input. NaN where unknown.
    """

    spot: Float[Tensor, " quote"]
    strike: Float[Tensor, " quote"]
    tau: Float[Tensor, " quote"]
    trading_days: Int[Tensor, " quote"]
    rate: Float[Tensor, " quote"]
    is_call: Bool[Tensor, " quote"]
    bucket: Int[Tensor, " quote"]
    price: Float[Tensor, " quote"]
    day: Int[Tensor, " quote"]
    days: Days

    def __len__(self) -> int:
        return len(self.spot)

    def to(self, device: torch.device | str, dtype: torch.dtype | None = None) -> "Batch":
        return replace(super().to(device, dtype), days=self.days.to(device, dtype))

    def unshared(self) -> "Batch":
        """Give each quote its own row of ``days``, so that gradients there are per quote."""
        own_row = torch.arange(len(self), device=self.day.device)
        return replace(self, day=own_row, days=self.days.take(self.day))

    def sigma(self, n_steps: int) -> Float[Tensor, "quote node"]:
        """The paper's mapping of the forecast onto N steps: day min(floor(i D / N), D - 1)."""
        node = torch.arange(n_steps + 1, device=self.day.device)
        total = self.trading_days[:, None]
        ahead = torch.minimum(node * total // n_steps, total - 1)
        last = self.days.volatility.shape[1] - 1
        return self.days.volatility[self.day[:, None], ahead.clamp(max=last)]

    def payoff(self, spot: Float[Tensor, "quote path"]) -> Float[Tensor, "quote path"]:
        gain = spot - self.strike[:, None]
        return torch.where(self.is_call[:, None], gain, -gain).clamp(min=0)
