"""The paper's model: a value network and a generator network."""

from collections.abc import Mapping

import torch
from jaxtyping import Float
from torch import Tensor, nn

from gpricing.batch import Batch
from gpricing.fbsde.losses import Losses, Objective, price_loss, rmse
from gpricing.fbsde.paths import normal_noise, simulate
from gpricing.fbsde.recursion import recurse
from gpricing.market.buckets import BUCKETS
from gpricing.models.base import PricingModel
from gpricing.models.dual_network import N_SENTIMENT, GatedNetwork
from gpricing.models.scaling import Scaling


class Dual(PricingModel):
    """u(t, X, K, tau, sigma, r, e) and g(t, X, Y, Z, K, tau, sigma, r, e), sharing one gate."""

    name = "dual"
    branched = True
    gate_open: Tensor

    def __init__(self, inputs: str, dropout: float) -> None:
        super().__init__(inputs=inputs, dropout=dropout)
        self.scaling = Scaling(inputs)
        self.value_network = GatedNetwork(n_inputs=6, n_heads=2, dropout=dropout)
        self.generator_network = GatedNetwork(n_inputs=8, n_heads=1, dropout=dropout)
        self.gate = nn.Parameter(torch.zeros(()))
        self.register_buffer("gate_open", torch.zeros(()))

    def fit_scales(self, train: Batch) -> None:
        super().fit_scales(train)
        self.scaling.fit(train)

    def open_gate(self, priors: Mapping[str, float]) -> None:
        (prior,) = priors.values()
        self.gate.data.fill_(prior)
        self.gate_open.fill_(float(prior != 0))

    def gates(self) -> dict[str, Tensor]:
        return {"gate": self.gate.detach()}

    def backbone(self) -> list[nn.Parameter]:
        return self.value_network.backbone() + self.generator_network.backbone()

    def gated_sentiment(self, batch: Batch) -> Float[Tensor, "quote 5"]:
        """The bucket's five features, times the gate."""
        atm, otm = self.scaled_sentiment(batch.days.sentiment[batch.day]).split(N_SENTIMENT, -1)
        chosen = torch.where((batch.bucket == BUCKETS.index("otm"))[:, None], otm, atm)
        return self.gate * self.gate_open * chosen

    def value(
        self, batch: Batch, time: Tensor, spot: Float[Tensor, "quote point"], sigma: Tensor
    ) -> Float[Tensor, "quote point"]:
        """u at some spots, for one time and volatility a quote."""
        inputs = self._inputs(batch, time, spot, sigma)
        call, put = self.value_network(inputs, self.gated_sentiment(batch)[:, None]).unbind(-1)
        return self.scaling.unit * torch.where(batch.is_call[:, None], call, put)

    def generator(
        self, batch: Batch, time: Tensor, spot: Tensor, sigma: Tensor, y: Tensor, z: Tensor
    ) -> Float[Tensor, "quote point"]:
        amounts = self.scaling.amount(torch.stack([y, z], dim=-1))
        inputs = torch.cat([self._inputs(batch, time, spot, sigma), amounts], dim=-1)
        output = self.generator_network(inputs, self.gated_sentiment(batch)[:, None])
        return self.scaling.unit * output[..., 0]

    def generator_at(self, batch: Batch, y: Tensor, z: Tensor) -> Tensor:
        spot = batch.spot[:, None].expand_as(y)
        return self.generator(batch, torch.zeros_like(batch.tau), spot, batch.sigma(1)[:, 0], y, z)

    def price(self, batch: Batch) -> Float[Tensor, " quote"]:
        today = torch.zeros_like(batch.tau)
        return self.value(batch, today, batch.spot[:, None], batch.sigma(1)[:, 0])[:, 0]

    def losses(self, batch: Batch, objective: Objective, rng: torch.Generator) -> Losses:
        price = price_loss(self.price(batch), batch.price, objective)
        batch = batch.take(slice(objective.path_quotes))
        shape = (len(batch), objective.n_paths, objective.n_steps)
        noise = normal_noise(shape, batch.spot, rng, objective.antithetic)
        sigma = batch.sigma(objective.n_steps)
        paths = simulate(batch.spot, batch.tau, torch.zeros_like(batch.tau), sigma, noise)
        us, zs = [], []
        for i in range(objective.n_steps):
            spot = paths.spot[..., i].detach().requires_grad_()
            us.append(self.value(batch, paths.time[:, i], spot, sigma[:, i]))
            (delta,) = torch.autograd.grad(us[-1].sum(), spot, create_graph=True)
            zs.append(sigma[:, i, None] * paths.spot[..., i] * delta)

        def generator(i: int, y: Tensor, z: Tensor) -> Tensor:
            return self.generator(batch, paths.time[:, i], paths.spot[..., i], sigma[:, i], y, z)

        y = recurse(us[0], torch.stack(zs, -1), paths, generator)
        last = paths.spot[..., -1]
        terminal = rmse(self.value(batch, batch.tau, last, sigma[:, -1]), batch.payoff(last))
        return objective.total(price, terminal, rmse(torch.stack(us, -1), y))

    def _inputs(self, batch: Batch, time: Tensor, spot: Tensor, sigma: Tensor) -> Tensor:
        return self.scaling(
            time[:, None], spot, batch.strike[:, None], batch.tau[:, None], sigma[:, None]
        )
