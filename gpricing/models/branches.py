"""A trained model as a whole: the pre-trained network and what fine-tuning made of it."""

from collections.abc import Iterator, Mapping

import torch
from jaxtyping import Float
from torch import Tensor, nn

from gpricing.batch import Batch
from gpricing.market.buckets import BUCKETS, SIDES
from gpricing.models.base import PricingModel

SHARED = "base"


def branch_name(bucket: str, side: str) -> str:
    return f"{bucket}_{side}"


class Branches(nn.Module):
    """Sends each quote to its bucket and side's branch, or else to the ``SHARED`` model."""

    def __init__(self, models: Mapping[str, PricingModel]) -> None:
        super().__init__()
        self.models = dict(models)
        for name, model in self.models.items():
            self.add_module(name, model)

    @property
    def shared(self) -> PricingModel:
        return self.models[SHARED]

    def route(self, batch: Batch) -> Iterator[tuple[PricingModel, Tensor]]:
        """Each model that has quotes to price, with their row numbers."""
        rest = torch.ones_like(batch.is_call)
        for code, bucket in enumerate(BUCKETS):
            for side in SIDES:
                if (model := self.models.get(branch_name(bucket, side))) is not None:
                    mine = (batch.bucket == code) & (batch.is_call == (side == "call"))
                    rest = rest & ~mine
                    if mine.any():
                        yield model, mine.nonzero()[:, 0]
        if rest.any():
            yield self.shared, rest.nonzero()[:, 0]

    def price(self, batch: Batch, chunk: int = 8192) -> Float[Tensor, " quote"]:
        prices = torch.zeros_like(batch.spot)
        for model, rows in self.route(batch):
            parts = [model.price(batch.take(part)) for part in rows.split(chunk)]
            prices = prices.index_copy(0, rows, torch.cat(parts))
        return prices
