"""The paper's model: a value network and a generator network."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import torch
from jaxtyping import Float
from torch import Tensor, nn

from gpricing.batch import Batch
from gpricing.fbsde.losses import Losses, Objective, price_loss
from gpricing.fbsde.paths import Paths, normal_noise, simulate
from gpricing.fbsde.recursion import Solution, recurse
from gpricing.market.buckets import BUCKETS
from gpricing.models.base import PricingModel
from gpricing.models.dual.fast.folded import Folded
from gpricing.models.dual.fast.precision import full_precision, hidden_dtype
from gpricing.models.dual.network import N_SENTIMENT, GatedNetwork
from gpricing.models.dual.scaling import SPOT_CHANNEL, Scaling


class Dual(PricingModel):
    """u(t, X, K, tau, sigma, r, e) and g(t, X, Y, Z, K, tau, sigma, r, e), sharing one gate."""

    name = "dual"
    branched = True
    uses_rates = False
    has_generator = True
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
        return self._side(batch, self.value_network(inputs, self.gated_sentiment(batch)[:, None]))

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
        with full_precision(batch.spot.device):
            # Greeks need the plain network: the folded one can be differentiated only once.
            if torch.is_grad_enabled():
                return self._plain_price(batch)
            return self._folded_price(batch, Folded.of(self.value_network))

    def losses(self, batch: Batch, objective: Objective, rng: torch.Generator) -> Losses:
        """With both of their weights at 0, the terminal and path terms are not computed."""
        hidden = hidden_dtype(batch.spot)
        with full_precision(batch.spot.device):
            if objective.algorithm == "reference":
                prices, solve = self._plain_price(batch), self.reference_solution
            else:
                value = Folded.of(self.value_network)
                prices = self._folded_price(batch, value)
                solve = partial(self.tuned_solution, value=replace(value, hidden=hidden))
            price = price_loss(prices, batch.price, objective)
            if not (objective.terminal or objective.path):
                return objective.total(price, torch.zeros_like(price), torch.zeros_like(price))
            batch = batch.take(slice(objective.path_quotes))
            shape = (len(batch), objective.n_paths, objective.n_steps)
            noise = normal_noise(shape, batch.spot, rng, objective.antithetic)
            sigma = batch.sigma(objective.n_steps)
            paths = simulate(batch.spot, batch.tau, torch.zeros_like(batch.tau), sigma, noise)
            solution = solve(batch, paths)
            terminal = solution.terminal_loss(batch.payoff(paths.spot[..., -1]))
            return objective.total(price, terminal, solution.path_loss())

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
        return Solution(u, recurse(us[0], z, paths, generator), z[..., :-1])

    def tuned_solution(self, batch: Batch, paths: Paths, value: Folded) -> Solution:
        """The same numbers from folded networks. Tensors here run (node, quote, path)."""
        spot, dw = paths.spot.permute(2, 0, 1), paths.dw.permute(2, 0, 1)[:-1]
        time, sigma = paths.time.T[..., None], paths.sigma.T[..., None]
        n_moves = len(dw)
        market = self.scaling(time, spot, batch.strike[:, None], batch.tau[:, None], sigma)
        sentiment = self.gated_sentiment(batch)[:, None].expand(*spot.shape, -1)
        inputs = torch.cat([market, sentiment], dim=-1)

        # Z = sigma X du/dX is the derivative of u along this tangent.
        tangents = torch.zeros_like(inputs[:n_moves])
        tangents[..., SPOT_CHANNEL] = (sigma * spot * self.scaling.spot_slope(spot))[:n_moves]
        outputs, slopes = value(inputs.flatten(0, 2), tangents.flatten(0, 2))
        u = self._side(batch, outputs.view(*spot.shape, 2))
        z = self._side(batch, slopes.view(*dw.shape, 2))

        y = u[:1]
        if n_moves:
            # The recursion runs in the units in which the generator takes Y.
            scale = self.scaling.amount(torch.ones_like(spot[0]))
            scaled_z = z * scale
            amounts = torch.stack([torch.zeros_like(z), scaled_z], dim=-1)
            generator = replace(Folded.of(self.generator_network), hidden=value.hidden)
            later = generator.recurse(
                start=(u[0] * scale).flatten(),
                shocks=(scaled_z * dw).flatten(1),
                factor=(-self.scaling.unit * paths.dt[:, None] * scale).flatten(),
                inputs=torch.cat([market[:n_moves], amounts, sentiment[:n_moves]], -1).flatten(
                    1, 2
                ),
                channel=market.shape[-1],
            )
            y = torch.cat([y, later.view_as(z) / scale])
        return Solution(u.permute(1, 2, 0), y.permute(1, 2, 0), z.permute(1, 2, 0))

    def _plain_price(self, batch: Batch) -> Tensor:
        today = torch.zeros_like(batch.tau)
        return self.value(batch, today, batch.spot[:, None], batch.sigma(1)[:, 0])[:, 0]

    def _folded_price(self, batch: Batch, value: Folded) -> Tensor:
        today = torch.zeros_like(batch.tau)
        market = self.scaling(today, batch.spot, batch.strike, batch.tau, batch.sigma(1)[:, 0])
        inputs = torch.cat([market, self.gated_sentiment(batch)], dim=-1)
        outputs, _ = value(inputs, inputs.new_empty(0, inputs.shape[1]))
        return self._side(batch, outputs[:, None])[:, 0]

    def _side(self, batch: Batch, heads: Float[Tensor, "*nodes quote point 2"]) -> Tensor:
        call, put = heads.unbind(-1)
        return self.scaling.unit * torch.where(batch.is_call[:, None], call, put)

    def _inputs(self, batch: Batch, time: Tensor, spot: Tensor, sigma: Tensor) -> Tensor:
        return self.scaling(
            time[:, None], spot, batch.strike[:, None], batch.tau[:, None], sigma[:, None]
        )
