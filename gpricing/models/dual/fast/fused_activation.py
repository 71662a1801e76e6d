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
        out = torch.cat([self._blend(_values(x)), self._blend(_slopes(x[: len(dx)])) * dx])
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
        g, dg, tangents = grad[:rows], grad[rows:], len(dx)
        values, slopes, cross = _values(x), _slopes(x), dg * dx
        slope = self._blend(slopes)
        grad_x = g * slope
        grad_x[:tangents] += cross * self._blend(_curves(x[:tangents]))
        self.sums[0, :5] += (values * g).sum(1) + (slopes[:, :tangents] * cross).sum(1)
        self.sums[0, 5] += grad_x.sum(0)
        out = _dropped(torch.cat([self._blend(values), slope[:tangents] * dx]), keep)
        return torch.cat([grad_x, slope[:tangents] * dg]).to(pre.dtype), out.to(self.dtype)

    def take_gradients(self) -> tuple[Tensor, Tensor]:
        """Those of ``bias`` and ``mix``, over every backward call since the last take."""
        sums = self.sums.sum(0)
        self.sums.zero_()
        return sums[5], sums[:5].sum(1) * self.rescale

    def _blend(self, bases: Tensor) -> Tensor:
        return torch.tensordot(self.mix, bases, dims=1)

    def _pointers(self, pre: Tensor, keep: Tensor | None, out: Tensor) -> tuple[int | None, ...]:
        mask = None if keep is None else keep.data_ptr()
        return pre.data_ptr(), self.bias.data_ptr(), self.mix.data_ptr(), mask, out.data_ptr()

    def _sizes(self, pre: Tensor, rows: int) -> tuple[int, ...]:
        threads = max(1, min(self.threads, rows * self.width // ELEMENTS_PER_THREAD))
        halves = pre.dtype == torch.bfloat16, self.dtype == torch.bfloat16
        return rows, pre.shape[0] - rows, self.width, *halves, threads


def _dropped(stacked: Tensor, keep: Tensor | None) -> Tensor:
    return stacked if keep is None else stacked * torch.cat([keep, keep])[: len(stacked)]


def _density(x: Tensor) -> Tensor:
    return (-x * x / 2).exp() / math.sqrt(2 * math.pi)


def _values(x: Tensor) -> Tensor:
    smooth_ramps = functional.gelu(x), functional.silu(x), functional.softplus(x)
    return torch.stack([x.sin(), x.tanh(), *smooth_ramps])


def _slopes(x: Tensor) -> Tensor:
    sigmoid = x.sigmoid()
    gelu = torch.special.ndtr(x) + x * _density(x)
    silu = sigmoid * (1 + x * (1 - sigmoid))
    return torch.stack([x.cos(), 1 - x.tanh() ** 2, gelu, silu, sigmoid])


def _curves(x: Tensor) -> Tensor:
    sigmoid, tanh = x.sigmoid(), x.tanh()
    bell = sigmoid * (1 - sigmoid)
    gelu = _density(x) * (2 - x * x)
    silu = bell * (2 + x * (1 - 2 * sigmoid))
    return torch.stack([-x.sin(), 2 * tanh * (tanh * tanh - 1), gelu, silu, bell])
