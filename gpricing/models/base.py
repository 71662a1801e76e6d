"""What every pricing model provides, so that training, analysis and pricing are written once."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from jaxtyping import Float
from torch import Tensor, nn

from gpricing.batch import Batch
from gpricing.fbsde.losses import Losses, Objective


class PricingModel(nn.Module, ABC):
    """A trainable map from a :class:`Batch` to prices.

    Attributes:
        name: The model's name in configs and stored files.
        branched: Whether fine-tuning makes one copy for each bucket and side.
        uses_previous_surface: Whether it can take ``previous_surface=true``.
        settings: The constructor's arguments. With the state dict, they are the whole model.
        sentiment_mean: Sentiment at which the gated path is exactly 0. Models subtract it and
            embed without a bias, so feeding it is the paper's ablation "gate at 0".
    """

    name: ClassVar[str]
    branched: ClassVar[bool] = False
    uses_previous_surface: ClassVar[bool] = False
    sentiment_mean: Tensor
    sentiment_std: Tensor

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        self.settings = settings
        self.register_buffer("sentiment_mean", torch.zeros(10))
        self.register_buffer("sentiment_std", torch.ones(10))

    def fit_scales(self, train: Batch) -> None:
        """Fit the fixed input transforms, on training days alone."""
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
