"""Bias, adaptive activation and dropout as one operation, carrying tangents beside values.

A *stacked* tensor holds ``rows`` rows of values, then the tangents of its first few rows. On the
CPU the work goes to fused_activation.c. The torch formulas here serve GPUs, float64, and machines
with no compiler. Nothing here is seen by autograd.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional

from gpricing.models.dual.fast import native

MAX_WIDTH = 512
# Fewer elements than this are not worth waking a thread for.
ELEMENTS_PER_THREAD = 8192


class FusedActivation:
    """One layer's activation for one training step, with running sums of its own gradients.

    Args:
        bias: Added to the values, not to the tangents.
        mix: The weights of the five bases.
        dtype: That of the outputs.
    """

    def __init__(self, bias: Tensor, mix: Tensor, dropout: float, dtype: torch.dtype) -> None:
        self.bias, self.dropout, self.dtype = bias.contiguous(), dropout, dtype
        self.rescale = 1 / (1 - dropout)
        self.mix = (mix * self.rescale if dropout else mix).contiguous()
        self.width = len(bias)
        suits = bias.is_cpu and bias.dtype == torch.float32 and self.width <= MAX_WIDTH
        self.kernels = native.library() if suits else None
        self.threads = torch.get_num_threads() if self.kernels else 1
        self.sums = bias.new_zeros(self.threads, 6, self.width)

    def draw_mask(self, rows: int) -> Tensor | None:
        """Which units survive dropout. Like ``nn.Dropout``, it follows ``torch.manual_seed``."""
        if not self.dropout:
            return None
        if not self.kernels:
            return torch.rand(rows, self.width, device=self.bias.device) >= self.dropout
        keep = torch.empty(rows, self.width, dtype=torch.bool)
        seed, threshold = int(torch.randint(2**32, ())), int(self.dropout * 2**32)
        self.kernels.draw_mask(keep.data_ptr(), keep.numel(), seed, threshold)
        return keep

    def forward(self, pre: Tensor, rows: int, keep: Tensor | None) -> Tensor:
        """Stacked f(x) and f'(x) dx, from contiguous stacked x and dx."""
        if self.kernels:
            out = torch.empty_like(pre, dtype=self.dtype)
            self.kernels.activate(*self._pointers(pre, keep, out), *self._sizes(pre, rows))
            return out
        x, dx = pre[:rows] + self.bias, pre[rows:]
        out = self._blend(_bases(x, n_slopes=len(dx), n_curves=0))
        if len(dx):
            out[rows:].mul_(dx)
        return _dropped(out, keep).to(self.dtype)

    def backward(
        self, pre: Tensor, rows: int, keep: Tensor | None, grad: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The gradient in ``pre``, and the forward output again. ``grad`` may be overwritten.

        The output is a by-product here, which spares the forward pass from keeping it.
        """
        if self.kernels:
            grad_pre = torch.empty_like(pre)
            pointers = (*self._pointers(pre, keep, grad), grad_pre.data_ptr(), self.sums.data_ptr())
            self.kernels.activate_backward(*pointers, *self._sizes(pre, rows))
            return grad_pre, grad
        x, dx = pre[:rows] + self.bias, pre[rows:]
        grad = _dropped(grad.to(x.dtype), keep)
        bases = _bases(x, n_slopes=rows, n_curves=len(dx))
        blended = self._blend(bases)
        out, slope, curve = blended[: len(pre)], blended[rows : 2 * rows], blended[2 * rows :]
        grad_pre = grad[:rows] * slope
        if len(dx):
            cross, first = grad[rows:] * dx, slice(len(dx))
            grad_pre[first].addcmul_(cross, curve)
            grad_pre = torch.cat([grad_pre, grad[rows:] * slope[first]])
            grad = torch.cat([grad[:rows], cross])
            out[rows:].mul_(dx)
        self.sums[0, :5].add_((bases[:, : len(pre)] * grad).sum(1))
        self.sums[0, 5].add_(grad_pre[:rows].sum(0))
        return grad_pre.to(pre.dtype), _dropped(out, keep).to(self.dtype)

    def take_gradients(self) -> tuple[Tensor, Tensor]:
        """Those of ``bias`` and ``mix``, over every backward call since the last take."""
        sums = self.sums.sum(0)
        self.sums.zero_()
        return sums[5], sums[:5].sum(1) * self.rescale

    def _blend(self, bases: Tensor) -> Tensor:
        return (self.mix[None] @ bases.flatten(1)).view(bases.shape[1:])

    def _pointers(self, pre: Tensor, keep: Tensor | None, out: Tensor) -> tuple[int | None, ...]:
        mask = None if keep is None else keep.data_ptr()
        return pre.data_ptr(), self.bias.data_ptr(), self.mix.data_ptr(), mask, out.data_ptr()

    def _sizes(self, pre: Tensor, rows: int) -> tuple[int, ...]:
        threads = max(1, min(self.threads, rows * self.width // ELEMENTS_PER_THREAD))
        halves = pre.dtype == torch.bfloat16, self.dtype == torch.bfloat16
        return rows, pre.shape[0] - rows, self.width, *halves, threads


def _dropped(stacked: Tensor, keep: Tensor | None) -> Tensor:
    return stacked if keep is None else stacked * torch.cat([keep, keep])[: len(stacked)]


def _bases(x: Tensor, n_slopes: int, n_curves: int) -> Tensor:
    """Down the rows of each basis: its values, then some first rows' slopes, then their curves.

    Each operation is a launch on a GPU, so this shares what it can, and uses torch's own slopes.
    """
    sine, tanh = x.sin(), x.tanh()
    parts = [(sine, tanh, functional.gelu(x), functional.silu(x), functional.softplus(x))]
    if n_slopes:
        x, aten = x[:n_slopes], torch.ops.aten
        one, sigmoid = x.new_ones(()).expand_as(x), x.sigmoid()
        sech2 = aten.tanh_backward(one, tanh[:n_slopes])
        parts += [(x.cos(), sech2, aten.gelu_backward(one, x), aten.silu_backward(one, x), sigmoid)]
    if n_curves:
        x, sine, tanh, sech2, sigmoid = (t[:n_curves] for t in (x, sine, tanh, sech2, sigmoid))
        square, bell = x * x, sigmoid * (1 - sigmoid)
        gelu = (square / -2).exp() * (2 - square) / math.sqrt(2 * math.pi)
        parts += [(-sine, -2 * tanh * sech2, gelu, bell * (2 + x * (1 - 2 * sigmoid)), bell)]
    stacked = torch.cat([part for basis in zip(*parts, strict=True) for part in basis])
    return stacked.unflatten(0, (5, len(stacked) // 5))
