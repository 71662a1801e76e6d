"""The deep BSDE baseline of Shi, Teng and Wang, Financial Innovation 11:90 (2025)."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from jaxtyping import Float
from torch import Tensor, nn

from gpricing.batch import Batch
from gpricing.black import black_odds
from gpricing.errors import ConfigError
from gpricing.fbsde.losses import Losses, Objective
from gpricing.fbsde.paths import normal_noise
from gpricing.models.base import PricingModel

# Pricing averages g over this many mirrored pairs of points (t, W_t).
N_PAIRS = 16
GOLDEN = (5**0.5 - 1) / 2
# Typical sizes of U, Z and g, over the spot.
UNITS = (0.03, 0.1, 0.03)
# Quotes priced at once, so that the activations stay in cache.
CHUNK = 256


class Network(nn.Module):
    """Four scalars, each through its own ReLU layer, then ReLU layers down to one number."""

    def __init__(self, expansion: int, widths: Sequence[int]) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.empty(4, expansion).uniform_(-1, 1))
        self.bias = nn.Parameter(torch.empty(4, expansion).uniform_(-1, 1))
        self.layers = nn.ModuleList(nn.Linear(a, b) for a, b in pairwise([4 * expansion, *widths]))
        self.head = nn.Linear(widths[-1], 1)

    def forward(self, inputs: Float[Tensor, "*rows 4"]) -> Float[Tensor, "*rows"]:
        hidden = torch.addcmul(self.bias, inputs[..., None], self.weight).flatten(-2).relu()
        for layer in self.layers:
            hidden = layer(hidden).relu()
        return self.head(hidden)[..., 0]


class Tengbinn(PricingModel):
    """U and Z for calls and for puts on (t, X, K, T), and one g on (t, X, U, Z).

    The forward process is dX = sigma X^beta dW. Backward from the payoff,
    Y_n = Y_{n+1} + g dt - Z dW, and the price is the mean of Y_0.
    """

    name = "tengbinn"
    uses_rates = False
    uses_signals = False
    has_generator = True
    price_weights = ()
    mean: Tensor
    spread: Tensor
    units: Tensor
    points: Tensor

    def __init__(
        self,
        inputs: str,
        sigma: float | int,
        beta: float | int,
        n_steps: int,
        expansion: int,
        widths: Sequence[int],
    ) -> None:
        if inputs not in ("scaled", "raw"):
            raise ConfigError(f"model.inputs is {inputs!r}; use scaled or raw")
        if not (sigma > 0 and 0 <= beta <= 1):
            raise ConfigError(
                f"model.sigma ({sigma}) must be above 0, model.beta ({beta}) in [0, 1]"
            )
        if not widths or min(n_steps, expansion, *widths) < 1:
            raise ConfigError("model.n_steps, model.expansion and model.widths must be 1 or more")
        sizes = {"n_steps": n_steps, "expansion": expansion, "widths": list(widths)}
        super().__init__(inputs=inputs, sigma=sigma, beta=beta, **sizes)
        self.raw, self.sigma, self.beta, self.n_steps = inputs == "raw", sigma, beta, n_steps
        self.u = nn.ModuleList(Network(expansion, widths) for _ in range(2))
        self.z = nn.ModuleList(Network(expansion, widths) for _ in range(2))
        self.g = Network(expansion, widths)
        # Of the four inputs of U and Z, then of g's t and X.
        self.register_buffer("mean", torch.zeros(6))
        self.register_buffer("spread", torch.ones(6))
        # What an output of 1 stands for, in U, Z and g.
        self.register_buffer("units", torch.ones(3))
        self.register_buffer("points", _lattice(N_PAIRS, torch.full((2, 1, 1), 0.5)))

    def fit_scales(self, train: Batch) -> None:
        super().fit_scales(train)
        if self.raw:
            return
        sample = self._channels(train, train.tau[:, None] / 2, train.spot[:, None])[:, 0]
        spread = sample.std(0, correction=0)
        size = sample.abs().mean(0).clamp(min=1e-2)
        self.mean.copy_(sample.mean(0))
        self.spread.copy_(torch.maximum(spread, 1e-2 * size))
        self.units.copy_(train.spot.mean() * self.units.new_tensor(UNITS))

    def diffusion(self, spot: Tensor) -> Tensor:
        # An Euler step can cross 0, where the process stops.
        return self.sigma * spot.clamp(min=0) ** self.beta

    def backward_pass(
        self, batch: Batch, noise: Float[Tensor, "quote path step"]
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Y, U, Z and X at the start of each step, on Euler paths."""
        dt = batch.tau[:, None, None] / noise.shape[-1]
        dw = noise * dt.sqrt()
        spots = [batch.spot[:, None].expand(noise.shape[:2]).detach()]
        for step in dw.unbind(-1):
            spots.append(spots[-1] + self.diffusion(spots[-1]) * step)
        spot = torch.stack(spots[:-1], -1).requires_grad_(torch.is_grad_enabled())
        time = (dt * torch.arange(noise.shape[-1]).to(dt)).expand_as(spot)
        u, z, g = (v.view_as(spot) for v in self.networks(batch, time.flatten(1), spot.flatten(1)))
        # g sees U and not Y, so the recursion unrolls into a sum over the steps still to come.
        y = batch.payoff(spots[-1])[..., None] + (g * dt - z * dw).flip(-1).cumsum(-1).flip(-1)
        return y, u, z, spot

    def losses(self, batch: Batch, objective: Objective, rng: torch.Generator) -> Losses:
        """MSE of the price, and on the paths, mean (Y - U)^2 and mean (Z - diffusion dU/dX)^2.

        ``reference`` takes the price from the paths. ``tuned`` takes it from a shifted lattice
        of ``n_paths`` pairs, which has far less noise, and gives paths to ``path_quotes`` only.
        """
        on_paths = objective.algorithm == "reference"
        some = batch if on_paths else batch.take(slice(objective.path_quotes))
        shape = (len(some), objective.n_paths, self.n_steps)
        with torch.enable_grad():
            noise = normal_noise(shape, batch.spot, rng, objective.antithetic)
            y, u, z, spot = self.backward_pass(some, noise)
            (slope,) = torch.autograd.grad(u.sum(), spot, create_graph=True)
        if on_paths:
            estimate = y[..., 0].mean(-1)
        else:
            shift = torch.rand(2, len(batch), 1, generator=rng, device=batch.spot.device)
            estimate = self._mean_start(batch, _lattice(objective.n_paths, shift).to(batch.spot))
        price = self.price_loss(estimate, batch.price, batch.spot, objective)
        path = (y - u).square().mean()
        hedge = (z - self.diffusion(spot.detach()) * slope).square().mean()
        loss = objective.price * price + objective.path * (path + hedge)
        return {"loss": loss, "price": price, "path": path, "hedge": hedge}

    def price_loss(
        self, estimate: Tensor, market: Tensor, spot: Tensor, objective: Objective
    ) -> Tensor:
        return (estimate - market).square().mean()

    def price(self, batch: Batch) -> Float[Tensor, " quote"]:
        starts = range(0, max(len(batch), 1), CHUNK)
        parts = (batch.take(slice(start, start + CHUNK)) for start in starts)
        return torch.cat([self._mean_start(part, self.points) for part in parts])

    def networks(
        self, batch: Batch, time: Float[Tensor, "quote point"], spot: Float[Tensor, "quote point"]
    ) -> tuple[Tensor, Tensor, Tensor]:
        """U, Z and g at some times and spots."""
        inputs = (self._channels(batch, time, spot) - self.mean) / self.spread
        u, z = torch.zeros_like(spot), torch.zeros_like(spot)
        for side, mine in enumerate((batch.is_call, ~batch.is_call)):
            rows = mine.nonzero()[:, 0]
            own = inputs[rows, :, :4]
            u = u.index_copy(0, rows, self.u[side](own).to(u))
            z = z.index_copy(0, rows, self.z[side](own).to(z))
        g = self.g(torch.cat([inputs[..., 4:], torch.stack([u, z], -1)], -1))
        return self.units[0] * u, self.units[1] * z, self.units[2] * g

    def generator_weights(self) -> list[nn.Parameter]:
        return list(self.g.parameters())

    def generator_at(self, batch: Batch, y: Tensor, z: Tensor) -> Tensor:
        today = self._channels(batch, torch.zeros_like(y), batch.spot[:, None].expand_as(y))
        where, amounts = (today - self.mean) / self.spread, torch.stack([y, z], -1) / self.units[:2]
        return self.units[2] * self.g(torch.cat([where[..., 4:], amounts], -1))

    def expected_payoff(self, batch: Batch) -> Float[Tensor, " quote"]:
        """The mean payoff over Euler paths, by Black's formula at the equivalent volatility.

        N Euler steps have (N - 1) / N of the diffusion's skew, as if beta were that much smaller.
        """
        tilt = 1 - self.beta * (1 - 1 / self.n_steps)
        moneyness = (batch.spot / batch.strike).log()
        local = self._local_deviation(batch)
        bend = (tilt**2 * (local**2 - moneyness**2) / 24).exp()
        total = local * (tilt * moneyness / 2).exp() * bend
        side = 2 * batch.is_call.to(total) - 1
        asset, cash, _ = black_odds(moneyness, total, side)
        return side * (batch.spot * asset - batch.strike * cash)

    def _mean_start(self, batch: Batch, points: Float[Tensor, "2 #quote point"]) -> Tensor:
        """E[Y_0] = E[payoff] + T E[g], since each Z dW has mean 0. No path is needed."""
        share, normal = points
        share = (share * self.n_steps).floor() / self.n_steps
        # Two roots, not one of the product: at t = 0 its slope in tau would be NaN.
        total = self._local_deviation(batch)[:, None] * share.sqrt()
        growth = total * normal - total**2 * (1 + (1 - self.beta) * (normal**2 - 1)) / 2
        time, spot = batch.tau[:, None] * share, batch.spot[:, None] * growth.exp()
        g = self.networks(batch, time, spot)[2]
        return self.expected_payoff(batch) + batch.tau * g.mean(-1)

    def _local_deviation(self, batch: Batch) -> Float[Tensor, " quote"]:
        return self.diffusion(batch.spot) / batch.spot * batch.tau.sqrt()

    def _channels(self, batch: Batch, time: Tensor, spot: Tensor) -> Tensor:
        strike, tau = batch.strike[:, None], batch.tau[:, None]
        channels = [time, spot, strike, tau]
        if not self.raw:
            channels = [(tau - time).sqrt(), spot / strike, strike, tau.sqrt()]
        return torch.stack(torch.broadcast_tensors(*channels, time, spot), -1)


def _lattice(n_pairs: int, shift: Float[Tensor, "2 quote 1"]) -> Float[Tensor, "2 quote point"]:
    """Evenly spread pairs (share of the maturity, ± a normal), unbiased for a uniform shift."""
    index = torch.arange(n_pairs, device=shift.device)
    share = ((index + shift[0]) / n_pairs).clamp(max=1 - 1e-6)
    size = torch.special.ndtri(0.5 + ((index * GOLDEN + shift[1]) % 1).clamp(max=0.9999) / 2)
    return torch.stack([torch.cat([share, share], -1), torch.cat([size, -size], -1)])
