"""``Days.surface`` in layout 2, read as tensors."""

import torch
from jaxtyping import Float, Int
from torch import Tensor

from gpricing.batch import Days
from gpricing.surface.previous.clocks import FACTORS
from gpricing.surface.previous.habits import N_REGRESSORS
from gpricing.surface.previous.layout import (
    DAY_COLUMNS_2,
    DAYS_AHEAD,
    PARTS_2,
    SLOT_COLUMNS_2,
    SLOTS_2,
)
from gpricing.units import DAYS_PER_YEAR

CALENDAR, WHOLE = PARTS_2[0], sum(PARTS_2)
# The clock runs this share of a day late. Its pace changes at the closes, where listed expiries
# sit, and theta needs a slope there.
LAG = 1e-3
Columns = dict[str, Tensor]


def in_layout(days: Days) -> bool:
    return days.surface.shape[1] in (CALENDAR, WHOLE)


def session_time(
    days: Days, day: Int[Tensor, " quote"], tau: Float[Tensor, "quote point"]
) -> Float[Tensor, "quote point"]:
    """The session clock at each maturity. It is linear within a day, and flat on a closed one."""
    ahead = (tau * DAYS_PER_YEAR - LAG).clamp(min=0)
    whole = ahead.detach().long().clamp(max=DAYS_AHEAD)
    start = torch.where(whole > 0, days.surface[day[:, None], (whole - 1).clamp(min=0)], 0)
    pace = days.surface[day[:, None], whole] - torch.where(whole < DAYS_AHEAD, start, 0)
    return start + (ahead - whole) * pace


def read_columns(days: Days) -> tuple[Columns, Float[Tensor, "day 2 regressor column"]]:
    """The day's columns shaped (day, 1), the slots' shaped (day, slot), and the regressions.

    Days without a surface get harmless numbers, but keep ``valid`` and ``rate`` at 0.
    """
    _, day, equations, slots = days.surface.split(PARTS_2, dim=1)
    filler = torch.arange(1, PARTS_2[3] + 1, device=day.device) / PARTS_2[3]
    slots = torch.where(day[:, :1] > 0, slots, filler).unflatten(1, (SLOTS_2, -1))
    c = dict(zip(DAY_COLUMNS_2, day[..., None].unbind(1), strict=True))
    for name in ("tick", "daily", "realized_day", "realized_week"):
        c[name] = torch.where(c["valid"] > 0, c[name], 0.01)
    c["move"] = days.log_return[:, None] + c["missed_return"]
    c |= dict(zip(SLOT_COLUMNS_2, slots.movedim(-1, 0).contiguous(), strict=True))
    return c, equations.unflatten(1, (2, N_REGRESSORS, N_REGRESSORS + 1))


def day_column(days: Days, name: str) -> Float[Tensor, " day"]:
    """One of ``DAY_COLUMNS_2``: 0 where there is no surface."""
    if days.surface.shape[1] != WHOLE:
        return torch.zeros_like(days.log_return)
    return days.surface[:, CALENDAR + DAY_COLUMNS_2.index(name)]


def nearest(
    days: Days, name: str, day: Int[Tensor, " quote"], tau: Float[Tensor, " quote"]
) -> Float[Tensor, " quote"]:
    """One of ``SLOT_COLUMNS_2``, at the slot that is nearest to each maturity."""
    if days.surface.shape[1] != WHOLE:
        return torch.zeros_like(tau)
    c, _ = read_columns(days)
    return c[name][day, (c["tau"][day] - tau[:, None]).abs().argmin(1)]


def raised_surface(days: Days, shift: Float[Tensor, " day"]) -> Float[Tensor, "day surface"]:
    """Add to each slot's volatility over calendar time, by scaling its clocks alone."""
    c, _ = read_columns(days)
    ratio = 1 + shift[:, None] * (c["tau"] / c["time"]).sqrt() / c["level"].exp()
    head, slots = days.surface.split([WHOLE - PARTS_2[3], PARTS_2[3]], dim=1)
    scaled = slots.new_tensor([name in FACTORS for name in SLOT_COLUMNS_2])
    slots = slots.unflatten(1, (SLOTS_2, -1)) * (1 + scaled * (ratio[..., None] ** 2 - 1))
    return torch.cat([head, slots.flatten(1)], dim=1)
