"""A :class:`GatedNetwork` run by compiled.c: one call forward and one back, whatever its size."""

import ctypes
from collections.abc import Sequence
from ctypes import byref, c_float, c_int, c_int64, c_uint32, c_void_p
from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from gpricing.models.dual.fast import native
from gpricing.models.dual.fast.buffers import addresses, checked, fields, floats, succeed
from gpricing.models.dual.network import N_SENTIMENT, WIDTHS, GatedNetwork

DEPTH = len(WIDTHS)
N_PARAMETERS = 3 * DEPTH + 6
# With this many rows, a layer's inputs and outputs stay in the L2 cache. At least 8.
BLOCK = 144


class _Network(ctypes.Structure):
    _fields_ = (
        ("sizes", c_int * (DEPTH + 2)),
        *fields(c_int, "block threads"),
        ("threshold", c_uint32),
        ("rescale", c_float),
        *fields(c_void_p * N_PARAMETERS, "given gradient"),
    )


class _Rows(ctypes.Structure):
    _fields_ = (
        *fields(c_int64, "rows tangent_rows"),
        *fields(c_void_p, "inputs tangents outputs slopes grad_inputs"),
        ("seed", c_uint32),
    )


class Compiled:
    """Evaluates as :class:`Folded` does, the folding included. That class has the shapes."""

    hidden = torch.float32

    def __init__(self, kernels: ctypes.CDLL, network: GatedNetwork) -> None:
        layers = cast(list[nn.Linear], [*network.layers, network.heads])
        parameters = (
            *(layer.weight for layer in layers),
            *(layer.bias for layer in layers),
            *(cast(Tensor, activation.weight) for activation in network.activations),
            network.expansion_weight,
            network.expansion_bias,
            network.embedding.weight,
            network.sentiment_columns,
        )
        self.kernels, self.parameters = kernels, [p.contiguous() for p in parameters]
        self.n_inputs = network.expansion_weight.shape[0] + N_SENTIMENT
        self.n_heads = layers[-1].out_features
        dropout = network.dropout.p if network.dropout.training else 0.0
        settings = BLOCK, torch.get_num_threads(), int(dropout * 2**32), 1 / (1 - dropout)
        sizes = self.n_inputs, *WIDTHS, self.n_heads
        self.network = _Network(sizes, *settings, addresses(*self.parameters))

    @staticmethod
    def of(network: GatedNetwork) -> "Compiled | None":
        """None unless its weights are float32 on an x86 processor, and the kernels are built."""
        weight = network.expansion_weight
        suits = weight.is_cpu and weight.dtype == torch.float32 and native.vector_flags()
        kernels = native.library() if suits else None
        return Compiled(kernels, network) if kernels else None

    def __call__(self, inputs: Tensor, tangents: Tensor) -> tuple[Tensor, Tensor]:
        inputs = checked(inputs, len(inputs), self.n_inputs)
        tangents = checked(tangents, min(len(tangents), len(inputs)), self.n_inputs)
        return _Evaluate.apply(self, torch.is_grad_enabled(), inputs, tangents, *self.parameters)

    def seed(self) -> int:
        """Dropout's. Like ``nn.Dropout``, it follows ``torch.manual_seed``."""
        return int(torch.randint(2**32, ())) if self.network.threshold else 0

    def gradients(self, wanted: Sequence[bool]) -> list[Tensor | None]:
        """The tensors that the next backward sweep fills. Only weights are worth leaving out."""
        needed = enumerate(zip(self.parameters, wanted, strict=True))
        gradients = [torch.empty_like(p) if want or i > DEPTH else None for i, (p, want) in needed]
        self.network.gradient = addresses(*gradients)
        return gradients


class _Evaluate(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        owner: Compiled,
        recording: bool,
        inputs: Tensor,
        tangents: Tensor,
        *weights: Tensor,
    ) -> tuple[Tensor, Tensor]:
        counts, network = (inputs.shape[0], tangents.shape[0]), byref(owner.network)
        outputs, slopes = (inputs.new_empty(count, owner.n_heads) for count in counts)
        ctx.job = _Rows(*counts, *addresses(inputs, tangents, outputs, slopes), seed=owner.seed())
        tape = None
        if recording:
            ctx.owner, ctx.tape = owner, floats(sum(counts) * owner.kernels.tape_width(network))
            ctx.save_for_backward(inputs, tangents, *weights)
            tape = ctx.tape.ctypes.data
        succeed(owner.kernels.sweep_rows(network, byref(ctx.job), tape, False))
        return outputs, slopes

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad_outputs: Tensor, grad_slopes: Tensor) -> tuple[Tensor | None, ...]:
        owner, job, (inputs, tangents, *_) = ctx.owner, ctx.job, ctx.saved_tensors
        grads = grad_outputs.contiguous(), grad_slopes.contiguous(), torch.empty_like(inputs)
        job.inputs, job.tangents = addresses(inputs, tangents)
        job.outputs, job.slopes, job.grad_inputs = addresses(*grads)
        gradients = owner.gradients(ctx.needs_input_grad[-N_PARAMETERS:])
        tape = ctx.tape.ctypes.data
        succeed(owner.kernels.sweep_rows(byref(owner.network), byref(job), tape, True))
        return None, None, grads[-1], None, *gradients
