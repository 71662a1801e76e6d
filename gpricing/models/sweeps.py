"""Forward and backward sweeps through a folded network, one block of rows at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from gpricing.models.fused_activation import FusedActivation

# MKL, torch's default for float32, runs at under half of oneDNN's rate on AMD processors.
ONEDNN = (
    torch.backends.mkldnn.is_available()
    and torch.backends.cpu.get_cpu_capability() in ("AVX2", "AVX512")
    and hasattr(torch.ops.mkldnn, "_linear_pointwise")
)
# Below this many multiplications, oneDNN's cost per call outweighs its rate.
ONEDNN_LEAST = 1 << 20


def product(left: Tensor, right: Tensor) -> Tensor:
    """``left @ right`` by the quickest library, outside autograd."""
    large = left.numel() * right.shape[1] >= ONEDNN_LEAST
    if ONEDNN and large and left.is_cpu and left.dtype == torch.float32:
        return torch.ops.mkldnn._linear_pointwise.default(left, right.T, None, "none", [], "")
    return torch.mm(left, right)


@dataclass(frozen=True)
class Tape:
    """What the backward sweep needs of a block: its inputs, pre-activations and dropout masks."""

    rows: int
    inputs: Tensor
    pres: list[Tensor]
    keeps: list[Tensor | None]

    @staticmethod
    def join_values(tapes: Sequence["Tape"]) -> "Tape":
        """One tape of several blocks' values, without their tangents."""
        layers = range(len(tapes[0].pres))
        masks = [[k for tape in tapes if (k := tape.keeps[i]) is not None] for i in layers]
        return Tape(
            sum(tape.rows for tape in tapes),
            torch.cat([tape.inputs[: tape.rows] for tape in tapes]),
            [torch.cat([tape.pres[i][: tape.rows] for tape in tapes]) for i in layers],
            [torch.cat(layer) if layer else None for layer in masks],
        )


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
        self.transposed = [weight.T for weight in self.weights]
        self.activations = [
            FusedActivation(bias, mix, dropout, above.dtype)
            for bias, mix, above in zip(biases, mixes, self.weights[1:], strict=True)
        ]
        self.needed = needed
        self.sums: dict[int, Tensor] = {}

    def forward(self, inputs: Tensor, rows: int) -> tuple[Tensor, Tape]:
        """The stacked outputs, before the heads' bias, of stacked inputs."""
        hidden, tape = inputs, Tape(rows, inputs, [], [])
        for weight, activation in zip(self.transposed, self.activations, strict=False):
            tape.pres.append(product(hidden, weight))
            tape.keeps.append(activation.draw_mask(rows))
            hidden = activation.forward(tape.pres[-1], rows, tape.keeps[-1])
        return torch.mm(hidden, self.transposed[-1]), tape

    def backward(self, tape: Tape, grad: Tensor) -> Tensor:
        """The gradient in a block's stacked inputs, from that in its stacked outputs."""
        for i in reversed(range(len(self.activations))):
            below, hidden = self.activations[i].backward(
                tape.pres[i], tape.rows, tape.keeps[i], product(grad, self.weights[i + 1])
            )
            self._add(i + 1, grad, hidden)
            grad = below
        self._add(0, grad, tape.inputs)
        return product(grad, self.weights[0])

    def take_gradients(self) -> list[Tensor | None]:
        """Those of ``parameters``, over every backward sweep since the last take."""
        weights = [self.sums.pop(i, None) for i in range(len(self.weights))]
        biases, mixes = zip(*(a.take_gradients() for a in self.activations), strict=True)
        return [*weights, *biases, *mixes]

    def _add(self, layer: int, grad: Tensor, hidden: Tensor) -> None:
        if not self.needed[layer]:
            return
        term = product(grad.T, hidden)
        if layer in self.sums:
            self.sums[layer] += term
        else:
            self.sums[layer] = term.to(self.weights[0].dtype)
