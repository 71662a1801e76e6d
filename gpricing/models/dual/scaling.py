"""The fixed transform between market units and the dual network's inputs and outputs."""

import torch
from jaxtyping import Float
from torch import Tensor, nn

from gpricing.batch import Batch
from gpricing.errors import ConfigError

# The paper starts its expansion layers at a gain of 0.01. This brings them back to order one.
INPUT_GAIN = 300.0
SPOT_CHANNEL, MATURITY_CHANNEL, SIGMA_CHANNEL = 1, 3, 4
# Volatility moves slowly, so a network that follows it closely uses it to tell the date.
RELATIVE_SIGMA_GAIN = 0.1
# An output of 1 stands for this share of the mean spot, or of the strike.
OUTPUT_SHARE = 40
# An output of 1 enters the generator as this share of a typical input.
AMOUNT_SHARE = 4


class Scaling(nn.Module):
    """Maps (t, X, K, tau, sigma, r) to standardised (sqrt(tau - t), ln X/K, K, sqrt tau, sigma, r).

    With ``inputs="raw"`` it is the identity, as in the paper. With ``inputs="relative"``, K's
    channel is 0, sigma is :func:`volatility_to_expiry`, and outputs are shares of the strike. Only
    ``SPOT_CHANNEL`` depends on X.

    Attributes:
        unit: The price that a network output of 1 stands for, unless inputs are relative.
        gain: The size of a typical input.
    """

    mean: Tensor
    factor: Tensor
    unit: Tensor

    def __init__(self, inputs: str) -> None:
        super().__init__()
        if inputs not in ("scaled", "relative", "raw"):
            raise ConfigError(f"model.inputs is {inputs!r}; use scaled, relative or raw")
        self.raw, self.relative = inputs == "raw", inputs == "relative"
        self.gain = 1.0 if self.raw else INPUT_GAIN
        self.register_buffer("mean", torch.zeros(6))
        self.register_buffer("factor", torch.ones(6))
        self.register_buffer("unit", torch.ones(()))

    def fit(self, train: Batch) -> None:
        if self.raw:
            return
        today, spot = torch.zeros_like(train.tau)[:, None], train.spot[:, None]
        sample = self._channels(*self._arguments(train, today, spot, train.sigma(1)[:, :1]))[:, 0]
        mean, spread = sample.mean(0), sample.std(0, correction=0)
        # A channel that is constant on training days keeps the size of its own values.
        fallback = torch.where(mean.abs() > 1e-6, mean.abs(), 1.0)
        self.mean.copy_(mean)
        self.factor.copy_(self.gain / torch.where(spread > 1e-4 * fallback, spread, fallback))
        if self.relative:
            self.factor[SIGMA_CHANNEL] *= RELATIVE_SIGMA_GAIN
        else:
            self.unit.copy_(train.spot.mean() / OUTPUT_SHARE)

    def forward(
        self, time: Tensor, spot: Tensor, strike: Tensor, tau: Tensor, sigma: Tensor
    ) -> Float[Tensor, "*rows 6"]:
        """The six inputs, from arguments that broadcast together. The paper sets r = 0."""
        return (self._channels(time, spot, strike, tau, sigma) - self.mean) * self.factor

    def inputs(
        self,
        batch: Batch,
        time: Float[Tensor, "*nodes quote 1"],
        spot: Float[Tensor, "*nodes quote point"],
        sigma: Float[Tensor, "*nodes quote 1"],
    ) -> Float[Tensor, "*nodes quote point 6"]:
        """The six inputs of a batch's contracts, at some times and spots."""
        return self.forward(*self._arguments(batch, time, spot, sigma))

    def units(self, batch: Batch) -> Float[Tensor, "quote 1"]:
        """The price that a network output of 1 stands for."""
        if self.relative:
            return batch.strike[:, None] / OUTPUT_SHARE
        return self.unit.expand(len(batch), 1)

    def spot_slope(self, spot: Float[Tensor, "*rows"]) -> Float[Tensor, "*rows"]:
        """The derivative of ``SPOT_CHANNEL`` in X."""
        return torch.ones_like(spot) if self.raw else self.factor[SPOT_CHANNEL] / spot

    def amount(self, value: Tensor, unit: Tensor | None = None) -> Tensor:
        """Y or Z as an input of the generator, given its contract's :meth:`units`."""
        unit = self.unit if unit is None else unit
        return value if self.raw else value * (self.gain / AMOUNT_SHARE / unit)

    def _arguments(
        self, batch: Batch, time: Tensor, spot: Tensor, sigma: Tensor
    ) -> tuple[Tensor, ...]:
        seen = volatility_to_expiry(batch, time) if self.relative else sigma
        return time, spot, batch.strike[:, None], batch.tau[:, None], seen

    def _channels(
        self, time: Tensor, spot: Tensor, strike: Tensor, tau: Tensor, sigma: Tensor
    ) -> Tensor:
        channels = [time, spot, strike, tau, sigma, torch.zeros_like(tau)]
        if not self.raw:
            channels[:2] = (tau - time).clamp(min=0).sqrt(), (spot / strike).log()
            channels[3] = tau.sqrt()
        if self.relative:
            channels[2] = channels[5]
        return torch.stack(torch.broadcast_tensors(*channels), dim=-1)


def volatility_to_expiry(
    batch: Batch, time: Float[Tensor, "*nodes quote 1"]
) -> Float[Tensor, "*nodes quote 1"]:
    """The root mean of the forecast variance from ``time`` to expiry; at expiry, the last day's."""
    variance = batch.days.volatility[batch.day].square()
    totals, quote = variance.cumsum(-1), torch.arange(len(batch), device=time.device)[:, None]

    def summed(days: Tensor) -> Tensor:
        """The variance of so many first days. The last forecast holds beyond the horizon."""
        day = days.long().clamp(max=variance.shape[1] - 1)
        return totals[quote, day] + (days - day - 1) * variance[quote, day]

    total = batch.trading_days[:, None].to(time.dtype)
    gone = torch.minimum(total * time / batch.tau[:, None].clamp(min=1e-9), total - 1)
    return ((summed(total) - summed(gone)) / (total - gone)).clamp(min=1e-12).sqrt()
