"""The paper's model: a value network and a generator network."""

from collections.abc import Mapping
from dataclasses import replace

import torch
from jaxtyping import Float
from torch import Tensor, nn

from gpricing.batch import Batch
from gpricing.errors import ConfigError
from gpricing.fbsde.losses import Losses, Objective, price_loss
from gpricing.fbsde.paths import Paths, normal_noise
from gpricing.fbsde.recursion import Solution, recurse
from gpricing.market.buckets import BUCKETS
from gpricing.models.base import PricingModel
from gpricing.models.dual.fast.precision import full_precision, hidden_dtype
from gpricing.models.dual.fast.rows import FastNetwork
from gpricing.models.dual.fast.tuned import Tuned
from gpricing.models.dual.network import N_SENTIMENT, GatedNetwork
from gpricing.models.dual.rates import LearnedRates
from gpricing.models.dual.scaling import MATURITY_CHANNEL, Scaling
from gpricing.models.dual.terms import first_paths, three_losses

# The paper adds errors in index points to errors in percent. With relative inputs, the points
# are those of an index at this level, near the paper's, whatever the market's own.
LOSS_LEVEL = 4000.0
# In those points. Where many quotes are far cheaper, their MAPE would pull every price to 0.
MAPE_FLOOR = 1.0


class Dual(PricingModel):
    """u(t, X, K, tau, sigma, r, e) and g(t, X, Y, Z, K, tau, sigma, r, e), sharing one gate.

    Args:
        inputs: ``scaled``, ``relative`` or ``raw``; see :class:`Scaling`.
        generator: ``network``, or ``rates`` for the two-rate g with r and R to be learned.
    """

    name = "dual"
    branched = True
    uses_rates = False
    has_generator = True
    gate_open: Tensor

    def __init__(self, inputs: str, dropout: float, generator: str = "network") -> None:
        super().__init__(inputs=inputs, dropout=dropout, generator=generator)
        if generator not in ("network", "rates"):
            raise ConfigError(f"model.generator is {generator!r}; use network or rates")
        self.scaling = Scaling(inputs)
        self.scale_free = self.scaling.relative
        self.value_network = GatedNetwork(n_inputs=6, n_heads=2, dropout=dropout)
        self.generator_rates = LearnedRates() if generator == "rates" else None
        if not self.generator_rates:
            self.generator_network = GatedNetwork(n_inputs=8, n_heads=1, dropout=dropout)
        self.gate = nn.Parameter(torch.zeros(()))
        self.register_buffer("gate_open", torch.zeros(()))

    def fit_scales(self, train: Batch) -> None:
        super().fit_scales(train)
        self.scaling.fit(train)
        if self.generator_rates and not self.scaling.raw:
            # Under these rates u depends on the time left alone. So today's quotes also fix it
            # at later times, where it could otherwise bend to suit any rates.
            self.scaling.factor[MATURITY_CHANNEL] = 0

    def open_gate(self, priors: Mapping[str, float]) -> None:
        (prior,) = priors.values()
        self.gate.data.fill_(prior)
        self.gate_open.fill_(float(prior != 0))
        if self.generator_rates:
            # A branch sees calls or puts, and it takes both to tell r from R.
            self.generator_rates.requires_grad_(False)

    def learned(self) -> dict[str, float]:
        if not self.generator_rates:
            return {}
        lend, borrow = self.generator_rates.rates().tolist()
        return {"lending_rate": lend, "borrowing_rate": borrow}

    def gates(self) -> dict[str, Tensor]:
        return {"gate": self.gate.detach()}

    def backbone(self) -> list[nn.Parameter]:
        networks = (child for child in self.children() if isinstance(child, GatedNetwork))
        return [weight for network in networks for weight in network.backbone()]

    def gated_sentiment(self, batch: Batch) -> Float[Tensor, "quote 5"]:
        """The bucket's five features, times the gate."""
        atm, otm = self.scaled_sentiment(batch.days.sentiment[batch.day]).split(N_SENTIMENT, -1)
        chosen = torch.where((batch.bucket == BUCKETS.index("otm"))[:, None], otm, atm)
        return self.gate * self.gate_open * chosen

    def value(
        self, batch: Batch, time: Tensor, spot: Float[Tensor, "quote point"], sigma: Tensor
    ) -> Float[Tensor, "quote point"]:
        """u at some spots, for one time and volatility a quote."""
        inputs = self.scaling.inputs(batch, time[:, None], spot, sigma[:, None])
        call, put = self.value_network(inputs, self.gated_sentiment(batch)[:, None]).unbind(-1)
        return self.scaling.units(batch) * torch.where(batch.is_call[:, None], call, put)

    def generator(
        self, batch: Batch, time: Tensor, spot: Tensor, sigma: Tensor, y: Tensor, z: Tensor
    ) -> Float[Tensor, "quote point"]:
        if self.generator_rates:
            return self.generator_rates.generator()(y, z, sigma[:, None])
        units = self.scaling.units(batch)
        market = self.scaling.inputs(batch, time[:, None], spot, sigma[:, None])
        amounts = self.scaling.amount(torch.stack([y, z], dim=-1), units[..., None])
        sentiment = self.gated_sentiment(batch)[:, None]
        return units * self.generator_network(torch.cat([market, amounts], -1), sentiment)[..., 0]

    def generator_at(self, batch: Batch, y: Tensor, z: Tensor) -> Tensor:
        spot = batch.spot[:, None].expand_as(y)
        return self.generator(batch, torch.zeros_like(batch.tau), spot, batch.sigma(1)[:, 0], y, z)

    def price(self, batch: Batch) -> Float[Tensor, " quote"]:
        with full_precision(batch.spot.device):
            # Greeks need the plain network: the folded one can be differentiated only once.
            if torch.is_grad_enabled():
                return self._plain_price(batch)
            return self._tuned(batch).prices()

    def price_loss(
        self, estimate: Tensor, market: Tensor, spot: Tensor, objective: Objective
    ) -> Tensor:
        if self.scale_free:
            estimate, market = (prices * (LOSS_LEVEL / spot) for prices in (estimate, market))
            objective = replace(objective, mape_floor=MAPE_FLOOR)
        return price_loss(estimate, market, objective)

    def losses(self, batch: Batch, objective: Objective, rng: torch.Generator) -> Losses:
        """With both of their weights at 0, the terminal and path terms are not computed."""
        hidden, tuned = hidden_dtype(batch.spot), objective.algorithm != "reference"
        if self.scale_free:
            batch, objective = _at_loss_level(batch), replace(objective, mape_floor=MAPE_FLOOR)
        with full_precision(batch.spot.device):
            if not (objective.terminal or objective.path):
                prices = self._tuned(batch).prices() if tuned else self._plain_price(batch)
                price = price_loss(prices, batch.price, objective)
                return objective.total(price, torch.zeros_like(price), torch.zeros_like(price))
            first = len(range(len(batch))[: objective.path_quotes])
            shape = (first, objective.n_paths, objective.n_steps)
            noise = normal_noise(shape, batch.spot, rng, objective.antithetic)
            if self.generator_rates:
                # Gaussian steps leave a hedging error at the true rates, which drowns their effect.
                noise = noise.sign()
            if tuned:
                return self._tuned(batch).losses(noise, objective, hidden)
            few, paths = first_paths(batch, noise)
            prices, solution = self._plain_price(batch), self.reference_solution(few, paths)
            return three_losses(batch, prices, few, paths, solution, objective)

    def reference_solution(self, batch: Batch, paths: Paths) -> Solution:
        """The paper's Algorithm 1, as printed."""
        time, spot, sigma = paths.time, paths.spot, paths.sigma
        us, zs = [], []
        for i in range(paths.dw.shape[-1]):
            x = spot[..., i].detach().requires_grad_()
            with torch.enable_grad():
                us.append(self.value(batch, time[:, i], x, sigma[:, i]))
                (delta,) = torch.autograd.grad(us[i].sum(), x, create_graph=True)
            zs.append(sigma[:, i, None] * spot[..., i] * delta)
        us.append(self.value(batch, batch.tau, spot[..., -1], sigma[:, -1]))

        def generator(i: int, y: Tensor, z: Tensor) -> Tensor:
            return self.generator(batch, time[:, i], spot[..., i], sigma[:, i], y, z)

        u, z = torch.stack(us, -1), torch.stack(zs, -1)
        if self.generator_rates:
            return self.generator_rates.solution(u, z, paths)
        return Solution(u, recurse(us[0], z, paths, generator), z[..., :-1])

    def tuned_solution(self, batch: Batch, paths: Paths, value: FastNetwork) -> Solution:
        """The same numbers from folded networks."""
        return self._tuned(batch).solution(paths, value)

    def _tuned(self, batch: Batch) -> Tuned:
        generator = self.generator_rates or self.generator_network
        sentiment = self.gated_sentiment(batch)
        return Tuned(self.scaling, self.value_network, generator, batch, sentiment)

    def _plain_price(self, batch: Batch) -> Tensor:
        today = torch.zeros_like(batch.tau)
        return self.value(batch, today, batch.spot[:, None], batch.sigma(1)[:, 0])[:, 0]


def _at_loss_level(batch: Batch) -> Batch:
    """The same quotes, had each one's spot been ``LOSS_LEVEL``."""
    strike, price = (amount / batch.spot * LOSS_LEVEL for amount in (batch.strike, batch.price))
    return replace(batch, spot=torch.full_like(strike, LOSS_LEVEL), strike=strike, price=price)
