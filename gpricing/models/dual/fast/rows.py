"""The folded networks' rows, for today and along paths. Tensors here run (node, quote, path)."""

import torch
from jaxtyping import Float
from torch import Tensor

from gpricing.batch import Batch
from gpricing.fbsde.paths import Paths
from gpricing.models.dual.fast.compiled import Compiled
from gpricing.models.dual.fast.folded import Folded
from gpricing.models.dual.scaling import SPOT_CHANNEL, Scaling

FastNetwork = Compiled | Folded


class Today:
    """The value network's rows for a batch's prices."""

    def __init__(self, scaling: Scaling, batch: Batch, sentiment: Float[Tensor, "quote 5"]) -> None:
        sigma = batch.days.volatility[batch.day, :1]
        market = scaling.inputs(batch, torch.zeros_like(sigma), batch.spot[:, None], sigma)
        self.rows = torch.cat([market.flatten(0, 1), sentiment], dim=-1)
        self.heads = _head_weights(scaling, batch)

    def prices(self, outputs: Float[Tensor, "quote 2"]) -> Float[Tensor, " quote"]:
        return (outputs * self.heads).sum(-1)


class AlongPaths:
    """u at every node and Z at the first ``n_moves``, from one sweep of the value network.

    Attributes:
        others: The outputs of any other rows that were given to go through in the same sweep.
    """

    def __init__(
        self,
        scaling: Scaling,
        batch: Batch,
        paths: Paths,
        sentiment: Float[Tensor, "quote 5"],
        n_moves: int,
        value: FastNetwork,
        others: Float[Tensor, "row input"] | None = None,
    ) -> None:
        self.scaling, self.paths, self.units = scaling, paths, scaling.units(batch)
        spot, sigma = paths.spot.permute(2, 0, 1), paths.sigma.T[..., None]
        self.market = scaling.inputs(batch, paths.time.T[..., None], spot, sigma)
        self.sentiment = sentiment[:, None]
        rows = torch.cat([self.market, self.sentiment.expand(*spot.shape, -1)], -1).flatten(0, 2)

        # Z = sigma X du/dX is the derivative of u along this tangent.
        along = (sigma * spot * scaling.spot_slope(spot))[:n_moves]
        tangents = rows.new_zeros(along.numel(), rows.shape[1])
        tangents[:, SPOT_CHANNEL] = along.flatten()
        outputs, slopes = value(rows if others is None else torch.cat([rows, others]), tangents)
        outputs, self.others = outputs.split([len(rows), len(outputs) - len(rows)])
        self.hidden = value.hidden
        heads = _head_weights(scaling, batch)[:, None]
        self.u = (outputs.view(*spot.shape, 2) * heads).sum(-1)
        self.z = (slopes.view(*along.shape, 2) * heads).sum(-1)

    def recurse(self, generator: Folded) -> Float[Tensor, "point quote path"]:
        """Y_0 and each Y that a Z leads to, under the generator network."""
        start, n_moves = self.u[:1], self.z.shape[0]
        if not n_moves:
            return start
        # The recursion runs in the units in which the generator takes Y.
        scale = self.scaling.amount(torch.ones_like(start), self.units)
        z = self.z * scale
        columns = [
            self.market[:n_moves],
            z.new_zeros(*z.shape, 1),
            z[..., None],
            self.sentiment.expand(*z.shape, -1),
        ]
        later = generator.recurse(
            start=(start * scale).flatten(),
            shocks=(z * self.paths.dw.permute(2, 0, 1)[:n_moves]).flatten(1),
            factor=(-self.units * self.paths.dt[:, None] * scale).flatten(),
            inputs=torch.cat(columns, -1).flatten(1, 2),
            channel=self.market.shape[-1],
        )
        return torch.cat([start, later.view_as(z) / scale])


def _head_weights(scaling: Scaling, batch: Batch) -> Float[Tensor, "quote 2"]:
    """What the call head and the put head count for in each quote's price."""
    return torch.stack([batch.is_call, ~batch.is_call], dim=-1) * scaling.units(batch)
