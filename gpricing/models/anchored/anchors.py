"""What a day's curves start from: the volatility forecast, or the previous day's surface."""

from dataclasses import dataclass, replace

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from gpricing.batch import Days
from gpricing.errors import DataError
from gpricing.models.anchored import columns
from gpricing.surface.previous.clocks import FACTORS, USUAL_SHARES
from gpricing.surface.previous.layout import DAY_COLUMNS, SLOT_COLUMNS, SLOTS, WIDTH
from gpricing.units import DAYS_PER_YEAR, TRADING_DAYS_PER_YEAR

FORECAST_KNOT_DAYS = (1.5, 4.5, 9.5, 18.5, 33.5, 60.5, 95.5, 140.5, 200.5, 280.5, 380.5, 730.5)
MONTH_KNOT = 4
USUAL_TICK = 4e-5
# How many inputs the basis has, and how many the clocks.
N_FORECAST_INPUTS, N_SURFACE_INPUTS = (7, 7), (8, 19)


@dataclass(frozen=True)
class Anchor:
    """Curves at some knots, and the scale-free inputs from which a network corrects them."""

    tau: Float[Tensor, "day slot"]
    basis: Float[Tensor, "day slot"]
    clocks: Float[Tensor, "day slot factor"]
    tick: Float[Tensor, " day"]
    basis_unit: Float[Tensor, "day slot"]
    basis_inputs: Float[Tensor, "day slot basis_input"]
    clock_inputs: Float[Tensor, "day slot clock_input"]


def forecast_anchor(days: Days) -> Anchor:
    """The variance that the trajectory leaves to each knot, in the usual shares."""
    knots = days.volatility.new_tensor(FORECAST_KNOT_DAYS) / DAYS_PER_YEAR
    tau = knots.expand(len(days.volatility), -1)
    variance = _mean_until(tau, days.volatility**2)
    # Only gaps between volatilities are inputs. A parallel shift leaves them alone and passes
    # through the anchor, so vega is close to Black's whatever the network has learned.
    forecast = _mean_until(tau, days.volatility)
    level = days.realized[:, -1:]
    gaps = torch.cat([days.realized[:, :-1], forecast[:, [MONTH_KNOT, -1]]], dim=1) - level
    inputs = _stack(forecast - level, *gaps.T, days.log_return)
    return Anchor(
        tau=tau,
        basis=torch.zeros_like(tau),
        clocks=(variance * tau)[..., None] * tau.new_tensor(USUAL_SHARES),
        tick=torch.full_like(days.log_return, USUAL_TICK),
        basis_unit=0.02 * (tau + 0.02),
        basis_inputs=inputs,
        clock_inputs=inputs,
    )


def has_surface(days: Days) -> Bool[Tensor, " day"]:
    if columns.in_layout(days):
        return columns.day_column(days, "valid") > 0
    return _columns(days.surface)[0]["valid"] > 0


def surface_reach(days: Days) -> Float[Tensor, " day"]:
    """The maturity of the last expiry that was fitted, or 0 with no surface."""
    slot = columns.read_columns(days)[0] if columns.in_layout(days) else _columns(days.surface)[1]
    return (slot["tau"] * (slot["traded"] > 0)).amax(dim=1) * has_surface(days)


def surface_anchor(days: Days) -> Anchor:
    """Yesterday's fit at today's maturities, in layout 1. Days without one get harmless numbers."""
    filler = torch.arange(1, WIDTH + 1, device=days.surface.device) / WIDTH
    day, slot = _columns(torch.where(has_surface(days)[:, None], days.surface, filler))
    tau, daily = slot["tau"], day["level"] / TRADING_DAYS_PER_YEAR**0.5
    move = (days.log_return + day["missed_return"]) / daily
    week, month = day["trend_week"] / daily, day["trend_month"] / daily
    realized = days.realized.log()
    late, span, overnight = (day[name] / daily for name in ("late", "range", "overnight"))
    basis_gap = slot["carry_gap"] * tau / daily[:, None]
    # A gap that the busiest expiries share is news; one that an expiry has alone is noise.
    traded = slot["traded"]
    basis_inputs = _stack(
        basis_gap,
        (traded * basis_gap).sum(1),
        slot["activity"],
        *(day[name] / daily for name in ("source_late", "source_range")),
        *(move, late, span),
    )
    clock_inputs = _stack(
        *(slot[name] for name in ("busy", "level_gap", "skew_gap", "curvature_gap", "skew")),
        (traded * slot["level_gap"]).sum(1),
        *(move, late, span, overnight, _size(move), _size(move - overnight)),
        move[:, None] * slot["skew"],
        # Volatility rises as the spot leaves its recent range, and falls as it returns.
        *(_size(trend + move) - _size(trend) for trend in (week, month)),
        _mean_until(tau, days.volatility**2).log() / 2 - slot["volatility"].log(),
        realized[:, 2] - day["level"].log(),
        *(realized[:, 0] - day[name].log() for name in ("realized_day", "realized_week")),
    )
    shares = torch.stack([slot[name] for name in FACTORS], dim=-1)
    return Anchor(
        tau=tau,
        basis=slot["carry"] * tau,
        clocks=(slot["volatility"] ** 2 * tau)[..., None] * shares,
        tick=day["tick"],
        basis_unit=(0.1 * daily)[:, None].expand_as(tau),
        basis_inputs=basis_inputs,
        clock_inputs=clock_inputs,
    )


def shift_anchors(days: Days, shift: Float[Tensor, " day"]) -> Days:
    """Add to the volatility of each day's anchor, leaving the networks' inputs as they are."""
    surface = days.surface
    if surface.shape[1] == columns.WHOLE:
        surface = columns.raised_surface(days, shift)
        shift = shift * ~has_surface(days)
    elif surface.shape[1] == WIDTH:
        known, slot = has_surface(days), _columns(surface)[1]
        ratio = 1 + shift[:, None] / torch.where(known[:, None], slot["volatility"], 1)
        slots = [column * ratio**2 if name in FACTORS else column for name, column in slot.items()]
        surface = torch.cat([surface[:, : len(DAY_COLUMNS)], torch.stack(slots, -1).flatten(1)], 1)
        shift = shift * ~known
    return replace(
        days,
        volatility=days.volatility + shift[:, None],
        realized=days.realized + shift[:, None],
        surface=surface,
    )


def _columns(surface: Float[Tensor, "day surface"]) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
    if surface.shape[1] != WIDTH:
        raise DataError(f"The previous surface has {surface.shape[1]} columns, not {WIDTH}")
    day, slots = surface.split([len(DAY_COLUMNS), WIDTH - len(DAY_COLUMNS)], dim=1)
    by_slot = slots.unflatten(1, (SLOTS, len(SLOT_COLUMNS))).unbind(-1)
    return dict(zip(DAY_COLUMNS, day.T, strict=True)), dict(zip(SLOT_COLUMNS, by_slot, strict=True))


def _mean_until(
    tau: Float[Tensor, "day slot"], trajectory: Float[Tensor, "day horizon"]
) -> Float[Tensor, "day slot"]:
    """The trajectory's mean over the next 252 tau sessions. Its last value holds beyond it."""
    sessions = tau * TRADING_DAYS_PER_YEAR
    whole = sessions.long().clamp(max=trajectory.shape[1] - 1)
    through, current = trajectory.cumsum(1).gather(1, whole), trajectory.gather(1, whole)
    return (through + (sessions - whole - 1) * current) / sessions


def _stack(*inputs: Tensor) -> Float[Tensor, "day slot input"]:
    return torch.stack([x.reshape(len(x), -1).expand(-1, SLOTS) for x in inputs], dim=-1)


def _size(x: Tensor) -> Tensor:
    """|x|, rounded off at 0 so that gamma exists."""
    return (1 + x**2).sqrt()
