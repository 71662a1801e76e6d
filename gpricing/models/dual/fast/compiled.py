"""A folded network run by compiled.c: one call forward and one backward, whatever its size."""

import ctypes
from collections.abc import Sequence
from ctypes import byref, c_float, c_int, c_int64, c_uint32, c_void_p
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from gpricing.models.dual.fast import native
from gpricing.models.dual.fast.fused_activation import MAX_WIDTH

DEPTH = 4
# With this many rows, a layer's inputs and outputs stay in the L2 cache. At least 8.
BLOCK = 144


def _fields(kind: type, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class _Network(ctypes.Structure):
    _fields_ = (
        ("sizes", c_int * (DEPTH + 2)),
        *_fields(c_int, "block threads"),
        ("threshold", c_uint32),
        ("rescale", c_float),
        *_fields(c_void_p * (3 * DEPTH + 1), "parameters gradients"),
        *_fields(c_void_p * (DEPTH + 1), "transposed upright"),
        ("bias", c_void_p * DEPTH),
        ("mix", c_float * (5 * DEPTH)),
    )


class _Rows(ctypes.Structure):
    _fields_ = (
        *_fields(c_int64, "rows tangent_rows"),
        *_fields(c_void_p, "inputs tangents outputs slopes grad_inputs"),
        ("seed", c_uint32),
    )


class _Recursion(ctypes.Structure):
    _fields_ = (
        *_fields(c_int64, "steps paths channel"),
        *_fields(c_void_p, "factor shocks start inputs ys grad_inputs"),
        ("seed", c_uint32),
    )


class Compiled:
    """One step's weights, packed once for any number of sweeps. :class:`Folded` has the shapes."""

    def __init__(self, kernels: ctypes.CDLL, parameters: Sequence[Tensor], dropout: float) -> None:
        self.kernels, self.parameters = kernels, [p.contiguous() for p in parameters]
        self.n_inputs, self.n_heads = parameters[0].shape[1], parameters[DEPTH].shape[0]
        sizes = self.n_inputs, *(weight.shape[0] for weight in parameters[: DEPTH + 1])
        settings = BLOCK, torch.get_num_threads(), int(dropout * 2**32), 1 / (1 - dropout)
        self.network = _Network(sizes, *settings, _addresses(*self.parameters))
        size = c_int64()
        kernels.lay_out(byref(self.network), None, byref(size))
        self.packed = _floats(size.value)
        kernels.lay_out(byref(self.network), self.packed.ctypes.data, byref(size))

    @staticmethod
    def of(parameters: Sequence[Tensor], dropout: float) -> "Compiled | None":
        """None unless these are float32 weights on an x86 processor, with the kernels built."""
        suits = parameters[0].is_cpu and parameters[0].dtype == torch.float32
        if not (suits and len(parameters) == 3 * DEPTH + 1 and native.vector_flags()):
            return None
        kernels = native.library()
        fits = all(weight.shape[0] <= MAX_WIDTH for weight in parameters[:DEPTH])
        return Compiled(kernels, parameters, dropout) if kernels and fits else None

    def evaluate(self, inputs: Tensor, tangents: Tensor) -> tuple[Tensor, Tensor]:
        _expect(inputs, len(inputs), self.n_inputs)
        _expect(tangents, min(len(tangents), len(inputs)), self.n_inputs)
        given = inputs.contiguous(), tangents.contiguous()
        return _Evaluate.apply(self, torch.is_grad_enabled(), *given, *self.parameters)

    def recurse(
        self, start: Tensor, shocks: Tensor, factor: Tensor, inputs: Tensor, channel: int
    ) -> Tensor:
        _expect(inputs, len(shocks), len(start), self.n_inputs)
        _expect(shocks, *inputs.shape[:2])
        _expect(start, len(start))
        _expect(factor, len(start))
        given = (tensor.contiguous() for tensor in (factor, shocks, start, inputs))
        return _Recurse.apply(self, range(self.n_inputs)[channel], *given, *self.parameters)

    def tape(self, rows: int) -> np.ndarray:
        return _floats(rows * self.kernels.tape_width(byref(self.network)))

    def seed(self) -> int:
        """Dropout's. Like ``nn.Dropout``, it follows ``torch.manual_seed``."""
        return int(torch.randint(2**32, ())) if self.network.threshold else 0

    def sweep(
        self, job: _Rows | _Recursion, tape: np.ndarray | None, wanted: Sequence[bool] = ()
    ) -> list[Tensor | None]:
        """Go forward; or backward, for the gradients of the ``wanted`` parameters."""
        pairs = zip(self.parameters, wanted[-len(self.parameters) :], strict=False)
        gradients = [torch.empty_like(p) if needed else None for p, needed in pairs]
        self.network.gradients = _addresses(*gradients)
        kernel = self.kernels.sweep_rows if isinstance(job, _Rows) else self.kernels.sweep_paths
        address = None if tape is None else tape.ctypes.data
        if kernel(byref(self.network), byref(job), address, bool(wanted)):
            raise MemoryError("The dual model's kernels could not get their working memory")
        return gradients


class _Evaluate(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, network: Compiled, recording: bool, inputs: Tensor, tangents: Tensor, *_: Tensor
    ) -> tuple[Tensor, Tensor]:
        counts = inputs.shape[0], tangents.shape[0]
        outputs, slopes = (inputs.new_empty(count, network.n_heads) for count in counts)
        ctx.network, ctx.tape = network, network.tape(sum(counts)) if recording else None
        ctx.job = _Rows(
            *counts, *_addresses(inputs, tangents, outputs, slopes), seed=network.seed()
        )
        if recording:
            ctx.save_for_backward(inputs, tangents)
        network.sweep(ctx.job, ctx.tape)
        return outputs, slopes

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad_outputs: Tensor, grad_slopes: Tensor) -> tuple[Tensor | None, ...]:
        job, (inputs, tangents) = ctx.job, ctx.saved_tensors
        grads = grad_outputs.contiguous(), grad_slopes.contiguous(), torch.empty_like(inputs)
        job.inputs, job.tangents = _addresses(inputs, tangents)
        job.outputs, job.slopes, job.grad_inputs = _addresses(*grads)
        return None, None, grads[-1], None, *ctx.network.sweep(job, ctx.tape, ctx.needs_input_grad)


class _Recurse(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        network: Compiled,
        channel: int,
        factor: Tensor,
        shocks: Tensor,
        start: Tensor,
        inputs: Tensor,
        *_: Tensor,
    ) -> Tensor:
        ys, ctx.inputs, ctx.factor = torch.empty_like(shocks), inputs.clone(), factor
        addresses = _addresses(factor, shocks, start, ctx.inputs, ys)
        ctx.job = _Recursion(*shocks.shape, channel, *addresses, seed=network.seed())
        ctx.network, ctx.tape = network, network.tape(shocks.numel())
        network.sweep(ctx.job, ctx.tape)
        return ys

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad_ys: Tensor) -> tuple[Tensor | None, ...]:
        job, adjoint = ctx.job, grad_ys.clone(memory_format=torch.contiguous_format)
        grads = adjoint, torch.zeros_like(ctx.factor), torch.empty_like(ctx.inputs)
        job.ys, job.start, job.grad_inputs = _addresses(*grads)
        return None, None, None, *grads, *ctx.network.sweep(job, ctx.tape, ctx.needs_input_grad)


def _addresses(*tensors: Tensor | None) -> Any:
    return tuple(None if tensor is None else tensor.data_ptr() for tensor in tensors)


def _floats(count: int) -> np.ndarray:
    """Memory that starts on a cache line. NumPy asks for huge pages, which fault far less often."""
    memory = np.empty(count + 16, np.float32)
    return memory[-memory.ctypes.data % 64 // 4 :]


def _expect(tensor: Tensor, *shape: int) -> None:
    """C would read past the end of anything else."""
    if tensor.shape != shape or tensor.dtype != torch.float32 or not tensor.is_cpu:
        raise ValueError(f"Expected float32 {shape} on the CPU, not {tensor.type()} {tensor.shape}")
