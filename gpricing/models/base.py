"""What every pricing model provides, so that training, analysis and pricing are written once."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, cast

import torch
from jaxtyping import Float
from torch import Tensor, nn

from gpricing.batch import Batch, Days
from gpricing.fbsde.losses import Losses, Objective, price_loss
from gpricing.models.undeclared import ReadsRates


class PricingModel(nn.Module, ABC):
    """A trainable map from a :class:`Batch` to prices.

    A subclass sets ``name``, and writes ``price`` and ``losses``. It also declares what it takes
    and offers, where that differs from the defaults. Pricing, the audit and the report go by
    these declarations alone. A constructor may set one that depends on its arguments.

    Attributes:
        name: The model's name in configs and stored files, and of its module in this package.
        branched: Whether fine-tuning makes one copy for each bucket and side.
        uses_previous_surface: Whether it can take ``previous_surface=true``.
        uses_rates: Whether it reads ``batch.rate``. If not, it is priced and audited at r = 0.
            Left undeclared, it is found by pricing a few contracts at two rates.
        uses_signals: Whether it reads the volatility forecast or sentiment, so that there is
            something to ablate and attribute.
        scale_free: Whether its prices scale with the spot and strike together, so that no level
            of the spot is outside its range, and it can learn from several markets.
        takes_any_inputs: Whether it can price from any source of volatility, and with or without
            rates, whichever it was trained on.
        has_generator: Whether it offers :meth:`generator_at`.
        has_mixture: Whether it offers :meth:`mixture` and a :meth:`forward_curve` of its own.
        price_weights: The keys of ``schedule.loss`` that its :meth:`price_loss` reads.
        settings: The constructor's arguments. With the state dict, they are the whole model.
        sentiment_mean: Sentiment at which the gated path is exactly 0. Models subtract it and
            embed without a bias, so feeding it is the paper's ablation "gate at 0".
    """

    name: ClassVar[str]
    branched: ClassVar[bool] = False
    uses_previous_surface: ClassVar[bool] = False
    uses_rates: bool = cast(bool, ReadsRates())
    uses_signals: ClassVar[bool] = True
    scale_free: bool = False
    takes_any_inputs: bool = False
    has_generator: ClassVar[bool] = False
    has_mixture: ClassVar[bool] = False
    price_weights: ClassVar[tuple[str, ...]] = ("rmse", "mape")
    sentiment_mean: Tensor
    sentiment_std: Tensor

    def __init_subclass__(cls, **arguments: Any) -> None:
        """A model written before ``has_generator`` existed offers g by defining the method."""
        super().__init_subclass__(**arguments)
        if "generator_at" in vars(cls) and "has_generator" not in vars(cls):
            cls.has_generator = True

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        self.settings = settings
        self.register_buffer("sentiment_mean", torch.zeros(10))
        self.register_buffer("sentiment_std", torch.ones(10))

    def fit_scales(self, train: Batch) -> None:
        """Fit the fixed input transforms, on training days alone."""
        self.fit_sentiment(train)

    def fit_sentiment(self, train: Batch) -> None:
        sentiment = train.days.sentiment[train.day.unique()]
        spread = sentiment.std(0, correction=0)
        self.sentiment_mean.copy_(sentiment.mean(0))
        self.sentiment_std.copy_(torch.where(spread > 1e-6, spread, 1.0))

    def scaled_sentiment(self, sentiment: Float[Tensor, "*rows 10"]) -> Float[Tensor, "*rows 10"]:
        return (sentiment - self.sentiment_mean) / self.sentiment_std

    @abstractmethod
    def price(self, batch: Batch) -> Float[Tensor, " quote"]:
        """Today's prices: deterministic in eval mode, and twice differentiable in the batch."""

    @abstractmethod
    def losses(self, batch: Batch, objective: Objective, rng: torch.Generator) -> Losses:
        """One training step's losses, with all path noise drawn from ``rng``."""

    def price_loss(
        self,
        estimate: Float[Tensor, " quote"],
        market: Float[Tensor, " quote"],
        spot: Float[Tensor, " quote"],
        objective: Objective,
    ) -> Tensor:
        """The price term that it trains on, which is also its ``val_loss``: the paper's."""
        return price_loss(estimate, market, objective)

    def learned(self) -> dict[str, float]:
        """Learned numbers that have a meaning of their own. A run prints and stores them."""
        return {}

    def forward_curve(
        self, batch: Batch
    ) -> tuple[Float[Tensor, " quote"], Float[Tensor, " quote"]]:
        """The forward and the discount factor: by default, the spot carried at the rate."""
        discount = torch.exp(-batch.rate * batch.tau * self.uses_rates)
        return batch.spot / discount, discount

    def mixture(self, batch: Batch) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Lognormal components' weights, forwards and total variances, and the discount factor."""
        raise NotImplementedError(f"model={self.name} is not a mixture of lognormals")

    def surface_reach(self, days: Days) -> Float[Tensor, " day"] | None:
        """The last maturity of each day's previous surface, 0 with none; or ``None`` if unused."""
        return None

    def shift_volatility(self, days: Days, amount: float | Float[Tensor, "*#day"]) -> Days:
        """The inputs at a volatility that is higher by ``amount``: what vega is the slope in."""
        shift = torch.zeros_like(days.log_return) + amount
        return replace(days, volatility=days.volatility + shift[:, None])

    def open_gate(self, priors: Mapping[str, float]) -> None:
        """Start fine-tuning at these priors, by bucket, without moving any price.

        A branched model gets its own bucket's prior alone. A prior of 0 stays 0.
        """

    def gates(self) -> dict[str, Tensor]:
        """The gates' current values, by bucket; under ``gate`` for a branched model."""
        return {}

    def backbone(self) -> list[nn.Parameter]:
        """The weights that fine-tuning freezes or slows."""
        return []

    def generator_weights(self) -> list[nn.Parameter]:
        """The weights of g: by default, those whose name starts with ``generator``."""
        return [weight for name, weight in self.named_parameters() if name.startswith("generator")]

    def generator_at(
        self,
        batch: Batch,
        y: Float[Tensor, "quote point"],
        z: Float[Tensor, "quote point"],
    ) -> Float[Tensor, "quote point"]:
        """The learned g at t = 0 and today's spot, in price units a year."""
        raise NotImplementedError(f"model={self.name} has no generator to show")
