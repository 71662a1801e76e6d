"""The fixed transform between market units and the dual network's inputs and outputs."""

import torch
from jaxtyping import Float
from torch import Tensor, nn

from gpricing.batch import Batch
from gpricing.errors import ConfigError

# The paper starts its expansion layers at a gain of 0.01. This brings them back to order one.
INPUT_GAIN = 300.0
SPOT_CHANNEL = 1


class Scaling(nn.Module):
    """Maps (t, X, K, tau, sigma, r) to standardised (sqrt(tau - t), ln X/K, K, sqrt tau, sigma, r).

    With ``inputs="raw"`` it is the identity, as in the paper. Only ``SPOT_CHANNEL`` depends on X.

    Attributes:
        unit: The price that a network output of 1 stands for.
        gain: The size of a typical input.
    """

    mean: Tensor
    factor: Tensor
    unit: Tensor

    def __init__(self, inputs: str) -> None:
        super().__init__()
        if inputs not in ("scaled", "raw"):
            raise ConfigError(f"model.inputs is {inputs!r}; use scaled or raw")
        self.raw = inputs == "raw"
        self.gain = 1.0 if self.raw else INPUT_GAIN
        self.register_buffer("mean", torch.zeros(6))
        self.register_buffer("factor", torch.ones(6))
        self.register_buffer("unit", torch.ones(()))

    def fit(self, train: Batch) -> None:
        if self.raw:
            return
        today = torch.zeros_like(train.tau)
        sample = self._channels(today, train.spot, train.strike, train.tau, train.sigma(1)[:, 0])
        mean, spread = sample.mean(0), sample.std(0, correction=0)
        # A channel that is constant on training days keeps the size of its own values.
        fallback = torch.where(mean.abs() > 1e-6, mean.abs(), 1.0)
        self.mean.copy_(mean)
        self.factor.copy_(self.gain / torch.where(spread > 1e-4 * fallback, spread, fallback))
        self.unit.copy_(train.spot.mean() / 40)

    def forward(
        self, time: Tensor, spot: Tensor, strike: Tensor, tau: Tensor, sigma: Tensor
    ) -> Float[Tensor, "*rows 6"]:
        """The six inputs, from arguments that broadcast together. The paper sets r = 0."""
        return (self._channels(time, spot, strike, tau, sigma) - self.mean) * self.factor

    def spot_slope(self, spot: Float[Tensor, "*rows"]) -> Float[Tensor, "*rows"]:
        """The derivative of ``SPOT_CHANNEL`` in X."""
        return torch.ones_like(spot) if self.raw else self.factor[SPOT_CHANNEL] / spot

    def amount(self, value: Tensor) -> Tensor:
        """Y or Z as an input of the generator."""
        return value if self.raw else value * (self.gain / 4 / self.unit)

    def _channels(
        self, time: Tensor, spot: Tensor, strike: Tensor, tau: Tensor, sigma: Tensor
    ) -> Tensor:
        channels = [time, spot, strike, tau, sigma, torch.zeros_like(tau)]
        if not self.raw:
            channels[:2] = (tau - time).clamp(min=0).sqrt(), (spot / strike).log()
            channels[3] = tau.sqrt()
        return torch.stack(torch.broadcast_tensors(*channels), dim=-1)
