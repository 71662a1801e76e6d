"""Layout 2's correction of the previous surface: the market's habits, and networks on top."""

from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor, nn

from gpricing.batch import Days
from gpricing.models.anchored.columns import Columns, read_columns, session_time
from gpricing.models.anchored.curves import Curves
from gpricing.models.anchored.network import (
    LARGEST_CHANGE,
    LARGEST_SHIFT,
    N_GATED,
    Perceptron,
    level_off,
    maturities,
)
from gpricing.surface.previous.clocks import FACTORS
from gpricing.surface.previous.habits import N_REGRESSORS, basis_regressors, level_regressors, size
from gpricing.surface.previous.layout import SLOTS
from gpricing.units import TRADING_DAYS_PER_YEAR

# A unit of output: of the basis in daily deviations, of the level, and of a log clock.
BASIS_UNIT, LEVEL_UNIT, CLOCK_UNIT = 0.1, 0.04, 0.25
# The prior on a market's habits weighs as much as this many of its days, times a learned factor.
PRIOR_DAYS, FIRMNESS_UNIT = 40.0, 6.0
N_BASIS_INPUTS, N_CLOCK_INPUTS = N_REGRESSORS + 11, N_REGRESSORS + 18
# Standardised regressors level off here.
FARTHEST = 8.0
# What a folder may lack, and the share of training days on which ``any_inputs`` hides each.
SESSION = ("late", "range", "overnight", "source_late", "source_range", "turnover")
HIDDEN = 0.15
MONTH = 22


class Habit(nn.Module):
    """A ridge regression on the market's own recent days, around coefficients that are learned."""

    scale: Tensor

    def __init__(self, unit: float) -> None:
        super().__init__()
        self.unit = unit
        self.register_buffer("scale", torch.ones(N_REGRESSORS))
        self.prior = nn.Parameter(torch.zeros(N_REGRESSORS))
        self.firmness = nn.Parameter(torch.zeros(N_REGRESSORS))

    def fit_scales(self, x: Float[Tensor, "row regressor"]) -> None:
        spread = x.square().mean(0).sqrt()
        self.scale.copy_(torch.where(spread > 1e-5, spread, 1.0))

    def forward(
        self,
        x: Float[Tensor, "day slot regressor"],
        equations: Float[Tensor, "day regressor column"],
        seen: Float[Tensor, "day 1"],
    ) -> Float[Tensor, "day slot"]:
        """The expected change, in ``unit``."""
        gram = equations[..., :-1] / (self.scale[:, None] * self.scale)
        moment = equations[..., -1] / (self.scale * self.unit)
        # Regressors differ in size between markets, so the prior is measured by this one's own.
        typical = (gram.diagonal(dim1=1, dim2=2) + 2) / (seen + 2)
        ridge = (
            PRIOR_DAYS * level_off(FIRMNESS_UNIT * self.firmness, LARGEST_CHANGE).exp() * typical
        )
        slopes = torch.linalg.solve_ex(gram + ridge.diag_embed(), moment + ridge * self.prior)[0]
        return (level_off(x / self.scale, FARTHEST) * slopes[:, None]).sum(-1)


class CarriedCorrector(nn.Module):
    """At each listed expiry: a shift of the basis, a factor on all the clocks, and one on each.

    Args:
        noise: Added to the networks' standardised inputs in training.
        any_inputs: Whether training sometimes hides the inputs that a folder may lack.
    """

    def __init__(self, width: int, noise: float, any_inputs: bool) -> None:
        super().__init__()
        self.any_inputs = any_inputs
        self.habits: Any = nn.ModuleList([Habit(BASIS_UNIT), Habit(LEVEL_UNIT)])
        self.basis = Perceptron(N_BASIS_INPUTS, 2, width, noise)
        self.clocks = Perceptron(N_CLOCK_INPUTS, 2 + len(FACTORS), width, noise)
        self.sentiment_columns = nn.Parameter(torch.zeros(N_GATED, width))
        self.floor = nn.Parameter(torch.zeros(()))

    def backbone(self) -> list[nn.Parameter]:
        return [*self.basis.backbone(), *self.clocks.backbone()]

    def fit_scales(self, days: Days) -> None:
        c, equations = read_columns(days)
        listed, regressors = c["traded"][:, :SLOTS] > 0, _regressors(c)
        for habit, x in zip(self.habits, regressors, strict=True):
            habit.fit_scales(x[listed])
        with torch.no_grad():
            inputs = self._inputs(days, c, regressors, equations)
        for network, x in zip((self.basis, self.clocks), inputs, strict=True):
            network.fit_scales(x[listed][None])

    def forward(self, days: Days, gated_sentiment: Float[Tensor, "day gated"]) -> Curves:
        c, equations = read_columns(days)
        if self.training and self.any_inputs:
            c, regressors, equations = _with_less(c, equations)
        else:
            regressors = _regressors(c)
        for_basis, for_clocks = self._inputs(days, c, regressors, equations)
        maturity = maturities(c["time"][:, :SLOTS])
        sentiment = (gated_sentiment @ self.sentiment_columns)[:, None]
        by_basis = self.basis(for_basis, maturity)
        by_clock = self.clocks(for_clocks, maturity, sentiment)
        shift, rise = for_basis[..., -1], for_clocks[..., -1]
        # Each network also says how far to trust the habit at this expiry.
        shift = shift * (1 + torch.tanh(by_basis[..., 0])) + by_basis[..., 1]
        rise = rise * (1 + torch.tanh(by_clock[..., 0])) + by_clock[..., 1]
        level = 2 * LEVEL_UNIT * c["reach"][:, :SLOTS] * rise
        change = level_off(level[..., None] + CLOCK_UNIT * by_clock[..., 2:], LARGEST_CHANGE)

        shares = torch.stack([c[name] for name in FACTORS], dim=-1)
        clocks = ((2 * c["level"]).exp() * c["time"])[..., None] * shares
        # Spare slots take the last expiry's correction as an amount, so it fades further out.
        last = (c["traded"][:, :SLOTS] > 0).sum(1, keepdim=True) - 1
        slot = torch.minimum(torch.arange(shares.shape[1], device=last.device), last)
        added = (clocks[:, :SLOTS] * change.expm1()).take_along_dim(slot[..., None], dim=1)
        shift = BASIS_UNIT * level_off(shift, LARGEST_SHIFT).gather(1, slot)
        day = torch.arange(len(last), device=last.device)
        knots = session_time(days, day, c["tau"].gather(1, slot))
        return Curves.through(
            knots * c["time"] / c["time"].gather(1, slot),
            c["daily"] * (c["basis"] + shift),
            clocks + added,
            c["tick"][:, 0] * level_off(self.floor, LARGEST_CHANGE).exp(),
        )

    def _inputs(
        self, days: Days, c: Columns, regressors: list[Tensor], equations: Tensor
    ) -> list[Tensor]:
        """For each network: its regressors, some more inputs, and last what the habit expects."""
        # The level's first regressor is 1, so this counts the days.
        seen = equations[:, 1, 0, :1]
        more = (_basis_inputs(c), _clock_inputs(c, days))
        return [
            torch.cat([x, _stack(others), habit(x, own, seen)[..., None]], dim=-1)
            for x, others, habit, own in zip(
                regressors, more, self.habits, equations.unbind(1), strict=True
            )
        ]


def _regressors(c: Columns) -> list[Tensor]:
    return [_stack(basis_regressors(c)), _stack(level_regressors(c))]


def _basis_inputs(c: Columns) -> list[Tensor]:
    names = ("basis", "basis_change", "shared_basis_change", "activity", "noise")
    term_structure = ("slope", "shared_level_bend", "level_roll", "shared_level_slow_gap")
    return [*(c[name] for name in (*names, *term_structure)), c["source_return"] / c["daily"]]


def _clock_inputs(c: Columns, days: Days) -> list[Tensor]:
    move, realized = c["move"] / c["daily"], days.realized.log()
    level = (c["daily"] * TRADING_DAYS_PER_YEAR**0.5).log()
    shape = ("skew_gap", "skew_slow_gap", "skew_bend", "curvature_gap", "curvature_slow_gap")
    return [
        *(c[name] for name in (*shape, "skew", "slope", "noise", "activity", "level_change")),
        *(c["range"] / c["daily"], size(move - c["overnight"] / c["daily"]), move * c["skew"]),
        *(realized[:, 2:3] - level, realized[:, :1] - level),
        realized[:, :1] - c["realized_week"].log(),
        days.volatility[:, :MONTH].square().mean(1, keepdim=True).log() / 2 - level,
    ]


def _with_less(c: Columns, equations: Tensor) -> tuple[Columns, list[Tensor], Tensor]:
    """On some days, hide how the session went. On some, hide all options but the previous day's."""
    session, past = (torch.rand_like(c["daily"]) > HIDDEN for _ in range(2))
    c = c | {name: c[name] * session for name in SESSION}
    c |= {name: c[name] * past for name in c if name.endswith(("_gap", "_change"))}
    regressors = _regressors(c)
    used = torch.stack([x[:, 0] != 0 for x in regressors], dim=1) & past[..., None]
    kept = used[..., None] & nn.functional.pad(used, (0, 1), value=True)[:, :, None]
    return c, regressors, equations * kept


def _stack(inputs: list[Tensor]) -> Float[Tensor, "day slot input"]:
    stacked = torch.stack(torch.broadcast_tensors(*inputs))
    return stacked[..., :SLOTS].movedim(0, -1).contiguous()
