"""A :class:`GatedNetwork` with its linear front folded away, and hand-written gradients.

Expansion, sentiment embedding and first layer are all linear, so they are one matrix on the 6 or
8 variables and 5 sentiment features. Derivatives in an input travel forward as tangents, so no
double backward is needed. Gradients reach the parameters through autograd, but only once over.
"""

from dataclasses import dataclass
from typing import Any, cast

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.autograd.function import once_differentiable
from torch.nn import functional

from gpricing.models.dual.fast.passes import Sweeps, Tape
from gpricing.models.dual.fast.precision import full_precision
from gpricing.models.dual.network import GatedNetwork

# On a CPU, a layer's inputs, weights and outputs for this many rows stay in the L2 cache.
# A GPU wants few, large launches.
CPU_BLOCK = 256
GPU_BLOCK = 1 << 16


@dataclass(frozen=True)
class Folded:
    """A network's weights for one step, in the order that :class:`Sweeps` takes them.

    Attributes:
        hidden: The dtype of the products between hidden layers.
    """

    parameters: list[Tensor]
    head_bias: Tensor
    dropout: float
    hidden: torch.dtype

    @staticmethod
    def of(network: GatedNetwork) -> "Folded":
        first, *rest = cast(list[nn.Linear], list(network.layers))
        expansion, n_inputs = network.expansion_weight, len(network.expansion_weight)
        diagonal = torch.eye(n_inputs, dtype=expansion.dtype, device=expansion.device)
        affine = torch.cat([diagonal[..., None] * expansion, network.expansion_bias[None]])
        columns, shift = functional.linear(first.weight, affine.flatten(1)).split(n_inputs, dim=1)
        sentiment = network.sentiment_columns @ network.embedding.weight
        weights = [torch.cat([columns, sentiment], dim=1), *(a.weight for a in rest)]
        biases = [first.bias + shift.squeeze(1), *(layer.bias for layer in rest)]
        mixes = torch.stack(list(network.activations.parameters()))
        mixes = mixes / torch.linalg.vector_norm(mixes, dim=1, keepdim=True)
        parameters = [*weights, network.heads.weight, *biases, *mixes]
        dropout = network.dropout.p if network.dropout.training else 0.0
        return Folded(parameters, network.heads.bias, dropout, mixes.dtype)

    @property
    def block(self) -> int:
        return CPU_BLOCK * torch.get_num_threads() if self.head_bias.is_cpu else GPU_BLOCK

    def __call__(
        self, inputs: Float[Tensor, "row input"], tangents: Float[Tensor, "first input"]
    ) -> tuple[Float[Tensor, "row head"], Float[Tensor, "first head"]]:
        """The outputs, and for the first rows their derivatives along the fixed ``tangents``."""
        recording = torch.is_grad_enabled()
        outputs, slopes = _Evaluate.apply(self, recording, inputs, tangents, *self.parameters)
        return outputs + self.head_bias, slopes

    def recurse(
        self,
        start: Float[Tensor, " path"],
        shocks: Float[Tensor, "step path"],
        factor: Float[Tensor, " path"],
        inputs: Float[Tensor, "step path input"],
        channel: int,
    ) -> Float[Tensor, "step path"]:
        """y_1 .. y_n, from y_{i+1} = y_i + shocks_i + factor * network(inputs_i).

        y_i takes the place of the inputs' ``channel``, and ``factor`` is a constant.
        """
        shocks = shocks + factor * self.head_bias
        return _Recurse.apply(self, channel, factor, start, shocks, inputs, *self.parameters)

    def sweeps(self, wanted: tuple[bool, ...]) -> Sweeps:
        needed = wanted[-len(self.parameters) :]
        return Sweeps(self.parameters, needed, self.dropout, self.hidden)


class _Evaluate(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, network: Folded, recording: bool, inputs: Tensor, tangents: Tensor, *_: Tensor
    ) -> tuple[Tensor, Tensor]:
        ctx.sweeps, ctx.tapes = network.sweeps(ctx.needs_input_grad), []
        outputs, slopes = [], []
        for start in range(0, max(len(inputs), 1), network.block):
            rows = slice(start, start + network.block)
            values = inputs[rows]
            stacked, tape = ctx.sweeps.forward(torch.cat([values, tangents[rows]]), len(values))
            outputs.append(stacked[: tape.rows])
            slopes.append(stacked[tape.rows :])
            if recording:
                ctx.tapes.append((rows, tape))
        return torch.cat(outputs), torch.cat(slopes)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad_outputs: Tensor, grad_slopes: Tensor) -> tuple[Tensor | None, ...]:
        grads = []
        with full_precision(grad_outputs.device):
            for rows, tape in ctx.tapes:
                stacked = torch.cat([grad_outputs[rows], grad_slopes[rows]])
                grads.append(ctx.sweeps.backward(tape, stacked)[: tape.rows])
        return None, None, torch.cat(grads), None, *ctx.sweeps.take_gradients()


class _Recurse(torch.autograd.Function):
    """Only the scalar y is sequential. Its tangent gives dy_{i+1}/dy_i on the way forward, so the
    adjoint is a scalar recursion, and the backward sweeps take many steps at once."""

    @staticmethod
    def forward(
        ctx: Any,
        network: Folded,
        channel: int,
        factor: Tensor,
        start: Tensor,
        shocks: Tensor,
        inputs: Tensor,
        *_: Tensor,
    ) -> Tensor:
        ctx.sweeps, ctx.tapes = network.sweeps(ctx.needs_input_grad), []
        n_steps, n_paths = shocks.shape
        ys, slopes = torch.empty_like(shocks), torch.empty_like(shocks)
        for first in range(0, n_paths, network.block):
            paths = slice(first, first + network.block)
            y, scale = start[paths], factor[paths]
            rows = len(y)
            stacked = torch.cat([inputs[:, paths], torch.zeros_like(inputs[:, paths])], dim=1)
            stacked[:, rows:, channel] = 1
            # Views made in bulk cost far less than indexing inside the loop.
            blocks, slots = stacked.unbind(), stacked[:, :rows, channel].unbind()
            moves = shocks[:, paths].unbind()
            results: list[Tensor] = []
            together = max(1, 2 * network.block // rows)
            for begin in range(0, n_steps, together):
                steps, tapes = range(begin, min(begin + together, n_steps)), []
                for i in steps:
                    slots[i].copy_(y)
                    outputs, tape = ctx.sweeps.forward(blocks[i], rows)
                    output, slope = outputs.view(2, rows).unbind()
                    y = torch.addcmul(y + moves[i], scale, output)
                    results += y, slope
                    tapes.append(tape)
                ctx.tapes.append((slice(steps.start, steps.stop), paths, Tape.join_values(tapes)))
            ys[:, paths], slopes[:, paths] = torch.stack(results).view(-1, 2, rows).unbind(1)
        ctx.growth, ctx.factor = 1 + factor * slopes, factor
        ctx.channel, ctx.shape = channel, inputs.shape
        return ys

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad_ys: Tensor) -> tuple[Tensor | None, ...]:
        adjoint = grad_ys.clone()
        later, growth = adjoint.unbind(), ctx.growth.unbind()
        for i in reversed(range(1, len(later))):
            later[i - 1].addcmul_(later[i], growth[i])
        grad_outputs, grad_inputs = adjoint * ctx.factor, adjoint.new_empty(ctx.shape)
        with full_precision(grad_ys.device):
            for steps, paths, tape in ctx.tapes:
                block = grad_outputs[steps, paths]
                grad = ctx.sweeps.backward(tape, block.reshape(-1, 1))
                grad_inputs[steps, paths] = grad.view(*block.shape, -1)
        grad_inputs[..., ctx.channel] = 0
        grads = later[0] * growth[0], adjoint, grad_inputs, *ctx.sweeps.take_gradients()
        return None, None, None, *grads
