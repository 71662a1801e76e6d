"""One arbitrage-free surface for all strikes, calls and puts. See ``docs/anchored.md``."""

from collections.abc import Mapping
from typing import Any

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from gpricing.batch import Batch, Days
from gpricing.errors import ConfigError, DataError, StorageError
from gpricing.fbsde.losses import Losses, Objective
from gpricing.fbsde.paths import normal_noise, simulate
from gpricing.fbsde.recursion import Solution, recurse
from gpricing.market.buckets import BUCKETS
from gpricing.models.anchored import columns
from gpricing.models.anchored.anchors import (
    N_FORECAST_INPUTS,
    N_SURFACE_INPUTS,
    forecast_anchor,
    has_surface,
    shift_anchors,
    surface_anchor,
    surface_reach,
)
from gpricing.models.anchored.carried import CarriedCorrector
from gpricing.models.anchored.curves import Curves
from gpricing.models.anchored.generator import Generator
from gpricing.models.anchored.mixture import Expiry, mixture_from_clocks
from gpricing.models.anchored.network import Corrector
from gpricing.models.base import PricingModel
from gpricing.surface.previous.layout import LAYOUT_VERSION, WIDTH

BASIS_POINTS = 1e4
# One quote in this many is priced again without its surface, to train for days that lack one.
REHEARSAL = 4


class Anchored(PricingModel):
    """A mixture of lognormals, whose term structures a network corrects once a day.

    Args:
        width: Hidden units in each layer of the correcting networks.
        forecast_noise, surface_noise: Noise on each network's standardised inputs in training.
        layout: Of ``Days.surface``. Variance accrues on calendar days in 1, and on sessions in 2.
        any_inputs: Whether it trains, in layout 2, to do without what a data folder may lack.
    """

    name = "anchored"
    uses_previous_surface = True
    scale_free = True
    has_generator = True
    has_mixture = True
    price_weights = ("mae", "mape")
    gate_open: Tensor
    layout: Tensor
    from_surface: Corrector | CarriedCorrector

    def __init__(
        self,
        width: int,
        forecast_noise: float,
        surface_noise: float,
        layout: int = 1,
        any_inputs: bool = False,
    ) -> None:
        noises = {"forecast_noise": forecast_noise, "surface_noise": surface_noise}
        super().__init__(width=width, **noises, layout=layout, any_inputs=any_inputs)
        if layout not in range(1, LAYOUT_VERSION + 1) or (any_inputs and layout == 1):
            raise ConfigError("model.layout must be 1 or 2, and model.any_inputs needs 2")
        self.on_sessions, self.takes_any_inputs = layout > 1, any_inputs
        if width < 1 or min(forecast_noise, surface_noise) < 0:
            raise ConfigError("model.width must be at least 1, and neither noise may be negative")
        self.from_forecast = Corrector(N_FORECAST_INPUTS, width, forecast_noise, reach=1.0)
        self.from_surface = (
            CarriedCorrector(width, surface_noise, any_inputs)
            if self.on_sessions
            else Corrector(N_SURFACE_INPUTS, width, surface_noise, reach=0.25)
        )
        self.generator = Generator()
        self.gate = nn.Parameter(torch.zeros(len(BUCKETS)))
        self.register_buffer("gate_open", torch.zeros(len(BUCKETS)))
        self.register_buffer("layout", torch.tensor(layout))
        self.register_load_state_dict_pre_hook(_check_layout)

    def fit_scales(self, train: Batch) -> None:
        super().fit_scales(train)
        days = train.days.take(train.day.unique())
        self.from_forecast.fit_scales(forecast_anchor(days))
        if self._has_surfaces(days) and (known := has_surface(days)).any():
            self.from_surface.fit_scales(self._anchor(days.take(known)))

    def open_gate(self, priors: Mapping[str, float]) -> None:
        self.gate.data.copy_(torch.tensor([priors.get(bucket, 0.0) for bucket in BUCKETS]))
        self.gate_open.copy_(self.gate != 0)

    def gates(self) -> dict[str, Tensor]:
        return dict(zip(BUCKETS, self.gate.detach(), strict=True))

    def backbone(self) -> list[nn.Parameter]:
        parts = (self.from_forecast, self.from_surface, self.generator)
        return [weight for part in parts for weight in part.backbone()]

    def price(self, batch: Batch) -> Float[Tensor, " quote"]:
        with _full_precision(batch):
            return self._at_expiry(batch, *self._curves(batch)).price(batch)

    def forward_curve(
        self, batch: Batch
    ) -> tuple[Float[Tensor, " quote"], Float[Tensor, " quote"]]:
        """The learned forward and the discount factor, on which parity holds."""
        with _full_precision(batch):
            expiry = self._at_expiry(batch, *self._curves(batch))
            return expiry.forward, expiry.discount

    def mixture(self, batch: Batch) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Each component's weight, forward and total variance, and each quote's discount factor.

        None depends on the strike. A price is the discounted, weighted sum of Black's formula.
        """
        with _full_precision(batch):
            _, forward, discount, law = self._at_expiry(batch, *self._curves(batch))
            return law.weights, forward[:, None] * law.log_means.exp(), law.deviations**2, discount

    def surface_reach(self, days: Days) -> Float[Tensor, " day"] | None:
        return surface_reach(days) if self._has_surfaces(days) else None

    def shift_volatility(self, days: Days, amount: float | Float[Tensor, "*#day"]) -> Days:
        """Raise the previous surface's volatility, or with none, the forecast and the realized."""
        return shift_anchors(days, torch.zeros_like(days.log_return) + amount)

    def losses(self, batch: Batch, objective: Objective, rng: torch.Generator) -> Losses:
        with _full_precision(batch):
            curves, row = self._curves(batch)
            estimate = self._at_expiry(batch, curves, row).price(batch)
            price = self.price_loss(estimate, batch.price, batch.spot, objective)
            terminal = path = torch.zeros_like(price)
            if objective.terminal or objective.path:
                few = slice(objective.path_quotes)
                terminal, path = self._on_paths(batch.take(few), curves, row[few], objective, rng)
            losses = objective.total(price, terminal, path)
            if self._has_surfaces(batch.days):
                some = batch.take(slice(len(batch) // REHEARSAL + 1))
                blind = self._at_expiry(some, curves, row[: len(some)] % (len(curves.tick) // 2))
                fallback = self.price_loss(blind.price(some), some.price, some.spot, objective)
                # It trains another network, so its weight matters only to gradient clipping.
                losses["loss"] = losses["loss"] + objective.price * fallback / REHEARSAL**2
                losses["fallback"] = fallback
            return losses

    def price_loss(
        self, estimate: Tensor, market: Tensor, spot: Tensor, objective: Objective
    ) -> Tensor:
        """The paper's price loss, with mean absolute error in basis points of the spot for RMSE.

        That frees it of the price scale, and keeps a few stale closes from steering the fit.
        """
        error = (estimate - market).abs()
        absolute = BASIS_POINTS * (error / spot).mean()
        relative = 100 * (error / torch.maximum(market, spot / BASIS_POINTS**2)).mean()
        weight = objective.rmse if objective.mae is None else objective.mae
        return weight * absolute + objective.mape * relative

    def generator_at(
        self, batch: Batch, y: Float[Tensor, "quote point"], z: Float[Tensor, "quote point"]
    ) -> Float[Tensor, "quote point"]:
        with _full_precision(batch):
            spot = batch.spot[:, None]
            encoded = self.generator.encode(
                batch,
                torch.zeros_like(spot[..., None]),
                spot[..., None],
                batch.sigma(1)[:, None, :1],
                self._at_expiry(batch, *self._curves(batch)).values[:, None, None],
                self._gated_sentiment(batch.days)[batch.day],
            )
            return spot * self.generator(encoded[:, :, 0], batch.rate, y / spot, z / spot)

    def _gated_sentiment(self, days: Days) -> Float[Tensor, "day gated"]:
        """Each bucket's five features times its gate. All of them reach every strike."""
        atm, otm = self.scaled_sentiment(days.sentiment).chunk(2, dim=-1)
        features = torch.stack([otm if bucket == "otm" else atm for bucket in BUCKETS], dim=1)
        return (features * (self.gate * self.gate_open)[:, None]).flatten(1)

    def _curves(self, batch: Batch) -> tuple[Curves, Int[Tensor, " quote"]]:
        """Every day's curves from the forecast, then from its surface, and each quote's row."""
        if len(batch) < len(batch.days.log_return):
            batch = batch.unshared()
        days = batch.days
        sentiment = self._gated_sentiment(days)
        curves = self.from_forecast(forecast_anchor(days), sentiment)
        curves = curves.levelled() if self.on_sessions else curves
        if not self._has_surfaces(days):
            return curves, batch.day
        curves = curves.followed_by(self.from_surface(self._anchor(days), sentiment))
        return curves, batch.day + len(sentiment) * has_surface(days)[batch.day]

    def _has_surfaces(self, days: Days) -> bool:
        """Whether the days come with previous surfaces. They must be in this model's layout."""
        width = days.surface.shape[1]
        bare, whole = (columns.CALENDAR, columns.WHOLE) if self.on_sessions else (0, WIDTH)
        if width not in (bare, whole):
            raise DataError(
                f"The previous surface has {width} columns, not {whole}. This model needs "
                f"describe_days(..., layout={self.settings['layout']})."
            )
        return width == whole

    def _anchor(self, days: Days) -> Any:
        return days if self.on_sessions else surface_anchor(days)

    def _time(
        self, batch: Batch, tau: Float[Tensor, "quote point"]
    ) -> Float[Tensor, "quote point"]:
        """The curves' own time at some maturities."""
        return columns.session_time(batch.days, batch.day, tau) if self.on_sessions else tau

    def _at_expiry(self, batch: Batch, curves: Curves, row: Tensor) -> Expiry:
        time = self._time(batch, batch.tau[:, None])
        values = curves.at(row, time)[:, 0]
        # With no session left the underlying cannot move, not even by its interest.
        interest = torch.where(time[:, 0] > 0, batch.rate * batch.tau, 0)
        return Expiry(
            values,
            batch.spot * torch.exp(values[:, 0] + interest),
            torch.exp(-_discount_rate(batch) * batch.tau),
            mixture_from_clocks(values[:, 1:], time[:, 0], curves.tick[row]),
        )

    def _on_paths(
        self, batch: Batch, curves: Curves, row: Tensor, objective: Objective, rng: torch.Generator
    ) -> tuple[Tensor, Tensor]:
        """The terminal and path losses. u(t, X) is the mixture over what is left of the curves."""
        shape = (len(batch), objective.n_paths, objective.n_steps)
        noise = normal_noise(shape, batch.spot, rng, objective.antithetic)
        paths = simulate(batch.spot, batch.tau, batch.rate, batch.sigma(objective.n_steps), noise)
        clock = self._time(batch, paths.time)
        elapsed = curves.at(row, clock)[:, None]
        values, time = elapsed[:, :, -1:] - elapsed, paths.time[:, None]
        left, sigma = time[..., -1:] - time, paths.sigma[:, None]
        spot, strike, rate, is_call, tick = (
            x[:, None, None]
            for x in (batch.spot, batch.strike, batch.rate, batch.is_call, curves.tick[row])
        )
        forward = paths.spot * torch.exp(values[..., 0] + rate * left)
        law = mixture_from_clocks(values[..., 1:], (clock[:, -1:] - clock)[:, None], tick)
        value, slope = law.value(forward, strike, is_call)
        unit = torch.exp(-_discount_rate(batch)[:, None, None] * left) / spot
        u, z = unit * value, (unit * sigma * forward * slope)[..., :-1]
        sentiment = self._gated_sentiment(batch.days)[batch.day]
        encoded = self.generator.encode(batch, time, paths.spot, sigma, values, sentiment).unbind(2)
        y = recurse(
            u[..., 0], z, paths, lambda i, y, z: self.generator(encoded[i], batch.rate, y, z)
        )
        solution = Solution(u, y, z)
        terminal = solution.terminal_loss(batch.payoff(paths.spot[..., -1]) / spot[..., 0])
        return BASIS_POINTS * terminal, BASIS_POINTS * solution.path_loss()


def _discount_rate(batch: Batch) -> Float[Tensor, " quote"]:
    """The folder's rate, or with none, the one that earlier chains imply."""
    return batch.rate + columns.day_column(batch.days, "rate")[batch.day]


def _full_precision(batch: Batch) -> torch.autocast:
    """Half precision would round the guarantees away, and these networks are too small to gain."""
    return torch.autocast(batch.spot.device.type, enabled=False)


def _check_layout(module: Any, state: Mapping[str, Tensor], prefix: str, *_: Any) -> None:
    if (stored := int(state.get(f"{prefix}layout", module.layout))) != module.layout:
        raise StorageError(
            f"These weights were trained on surface layout {stored}, but the model that is to "
            f"take them has layout {int(module.layout)}."
        )
