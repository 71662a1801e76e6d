"""Forward and backward sweeps through a folded network, one block of rows at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from gpricing.models.dual.fast.fused_activation import FusedActivation
from gpricing.models.dual.fast.products import Matrix


@dataclass(frozen=True)
class Tape:
    """What the backward sweep needs of a block: its inputs, pre-activations and dropout masks."""

    rows: int
    inputs: Tensor
    pres: list[Tensor]
    keeps: list[Tensor | None]

    @staticmethod
    def join_values(tapes: Sequence["Tape"]) -> "Tape":
        """One tape of several equal blocks' values, without their tangents."""
        rows = tapes[0].rows
        layers = zip(*([tape.inputs, *tape.pres] for tape in tapes), strict=True)
        inputs, *pres = (torch.cat([block[:rows] for block in layer]) for layer in layers)
        masks = zip(*(tape.keeps for tape in tapes), strict=True)
        keeps = [None if layer[0] is None else torch.cat(layer) for layer in masks]
        return Tape(rows * len(tapes), inputs, pres, keeps)


class Sweeps:
    """Runs blocks through the network, and sums their gradients in its parameters.

    Args:
        parameters: The layers' and the heads' weights, then the layers' biases, then their mixes.
        needed: Which of them want a gradient.
        hidden: The dtype of the products between hidden layers.
    """

    def __init__(
        self,
        parameters: Sequence[Tensor],
        needed: Sequence[bool],
        dropout: float,
        hidden: torch.dtype,
    ) -> None:
        depth = len(parameters) // 3
        first, *middle, heads = parameters[: depth + 1]
        biases, mixes = parameters[depth + 1 : -depth], parameters[-depth:]
        self.weights = [first, *(weight.to(hidden) for weight in middle), heads]
        self.transposed = [Matrix(weight.T) for weight in self.weights]
        self.activations = [
            FusedActivation(bias, mix, dropout, above.dtype)
            for bias, mix, above in zip(biases, mixes, self.weights[1:], strict=True)
        ]
        self.needed = needed
        self.sums: dict[int, Tensor] = {}

    @cached_property
    def upright(self) -> list[Matrix]:
        return [Matrix(weight) for weight in self.weights]

    def forward(self, inputs: Tensor, rows: int) -> tuple[Tensor, Tape]:
        """The stacked outputs, before the heads' bias, of stacked inputs."""
        hidden, tape = inputs, Tape(rows, inputs, [], [])
        for weight, activation in zip(self.transposed, self.activations, strict=False):
            tape.pres.append(weight.times(hidden))
            tape.keeps.append(activation.draw_mask(rows))
            hidden = activation.forward(tape.pres[-1], rows, tape.keeps[-1])
        return self.transposed[-1].times(hidden), tape

    def backward(self, tape: Tape, grad: Tensor) -> Tensor:
        """The gradient in a block's stacked inputs, from that in its stacked outputs."""
        for i in reversed(range(len(self.activations))):
            below, hidden = self.activations[i].backward(
                tape.pres[i], tape.rows, tape.keeps[i], self.upright[i + 1].times(grad)
            )
            self._add(i + 1, grad, hidden)
            grad = below
        self._add(0, grad, tape.inputs)
        return self.upright[0].times(grad)

    def take_gradients(self) -> list[Tensor | None]:
        """Those of ``parameters``, over every backward sweep since the last take."""
        weights = [self.sums.pop(i, None) for i in range(len(self.weights))]
        biases, mixes = zip(*(a.take_gradients() for a in self.activations), strict=True)
        return [*weights, *biases, *mixes]

    def _add(self, layer: int, grad: Tensor, hidden: Tensor) -> None:
        if self.needed[layer]:
            total = Matrix(hidden).times(grad.T, self.sums.get(layer))
            self.sums[layer] = total.to(self.weights[0].dtype)
