"""The tuned step: Algorithm 1's numbers, by the quickest way that can run here."""

from dataclasses import dataclass, replace

import torch
from jaxtyping import Float
from torch import Tensor

from gpricing.batch import Batch
from gpricing.fbsde.losses import Losses, Objective
from gpricing.fbsde.paths import Paths
from gpricing.fbsde.recursion import Solution
from gpricing.models.dual.fast import native
from gpricing.models.dual.fast.compiled import Compiled
from gpricing.models.dual.fast.folded import Folded
from gpricing.models.dual.fast.rows import AlongPaths, FastNetwork, Today
from gpricing.models.dual.fast.whole_step import whole_step
from gpricing.models.dual.network import GatedNetwork
from gpricing.models.dual.rates import LearnedRates
from gpricing.models.dual.scaling import Scaling
from gpricing.models.dual.terms import first_paths, three_losses


@dataclass(frozen=True)
class Tuned:
    """A dual model's parts, with a batch and its gated sentiment."""

    scaling: Scaling
    value: GatedNetwork
    generator: GatedNetwork | LearnedRates
    batch: Batch
    sentiment: Float[Tensor, "quote 5"]

    def prices(self) -> Float[Tensor, " quote"]:
        today = Today(self.scaling, self.batch, self.sentiment)
        no_tangents = today.rows.new_empty(0, today.rows.shape[1])
        return today.prices(self._value()(today.rows, no_tangents)[0])

    def losses(self, noise: Tensor, objective: Objective, hidden: torch.dtype) -> Losses:
        """With ``hidden`` as the dtype of the products between hidden layers, along the paths."""
        batch, lowered = self.batch, hidden != self.batch.spot.dtype
        if not lowered and objective.n_steps > 1 and (both := self._compiled()):
            return whole_step(*both, self.scaling, batch, self.sentiment, noise, objective)
        if batch.spot.is_cpu:
            native.note_partial_kernels()
        few, paths = first_paths(batch, noise)
        if lowered:
            # Prices keep their full precision, so they need a sweep of their own.
            swept = self._sweep(few, paths, replace(Folded.of(self.value), hidden=hidden))
            prices = self.prices()
        else:
            today = Today(self.scaling, batch, self.sentiment)
            swept = self._sweep(few, paths, self._value(), today.rows)
            prices = today.prices(swept.others)
        return three_losses(batch, prices, few, paths, self._solve(swept), objective)

    def solution(self, paths: Paths, value: FastNetwork) -> Solution:
        return self._solve(self._sweep(self.batch, paths, value))

    def _value(self) -> FastNetwork:
        return Compiled.of(self.value) or Folded.of(self.value)

    def _compiled(self) -> tuple[Compiled, Compiled] | None:
        """Both networks in C, if the whole step can run there."""
        if isinstance(self.generator, LearnedRates) or self.scaling.raw:
            return None
        value, generator = Compiled.of(self.value), Compiled.of(self.generator)
        return (value, generator) if value and generator else None

    def _sweep(
        self, few: Batch, paths: Paths, value: FastNetwork, others: Tensor | None = None
    ) -> AlongPaths:
        # Algorithm 1 stops at Y_{N-1}, and learned rates go on to Y_N.
        n_moves = paths.dw.shape[-1] - isinstance(self.generator, GatedNetwork)
        sentiment = self.sentiment[: len(few)]
        return AlongPaths(self.scaling, few, paths, sentiment, n_moves, value, others)

    def _solve(self, swept: AlongPaths) -> Solution:
        u, z = swept.u.permute(1, 2, 0), swept.z.permute(1, 2, 0)
        if isinstance(self.generator, LearnedRates):
            return self.generator.solution(u, z, swept.paths)
        y = swept.recurse(replace(Folded.of(self.generator), hidden=swept.hidden))
        return Solution(u, y.permute(1, 2, 0), z)
