"""Matrix products outside autograd: by products.c for float32 on x86, and otherwise by torch."""

import ctypes

import torch
from torch import Tensor

from gpricing.models.dual.fast import native

# Fewer multiplications than this are not worth waking a thread for.
WORK_PER_THREAD = 1 << 19


class Matrix:
    """A right-hand operand, laid out once for any number of products."""

    def __init__(self, right: Tensor) -> None:
        self.right, self.dtype = right, right.dtype
        self.depth, self.width = right.shape
        suits = right.is_cpu and right.dtype == torch.float32 and native.vector_flags()
        self.kernels: ctypes.CDLL | None = native.library() if suits else None
        if self.kernels:
            self.threads, panel = torch.get_num_threads(), self.kernels.panel_width()
            self.packed = right.new_empty(-(-self.width // panel), self.depth, panel)
            source = right.data_ptr(), *right.stride()
            sizes = self.depth, self.width, self._threads(rows=32)
            self.kernels.pack(*source, self.packed.data_ptr(), *sizes)

    def times(self, left: Tensor, total: Tensor | None = None) -> Tensor:
        """``left @ self``, added in place to the contiguous ``total`` if there is one."""
        if not self.kernels:
            term = torch.mm(left, self.right)
            return term if total is None else total.add_(term)
        rows, depth = left.shape
        if depth != self.depth or left.dtype != self.dtype or not left.is_cpu:
            raise ValueError(f"{left.type()} {left.shape} cannot multiply {self.right.shape}")
        out = left.new_empty(rows, self.width) if total is None else total
        source = left.data_ptr(), *left.stride()
        sizes = rows, depth, self.width, total is not None, self._threads(rows)
        self.kernels.multiply(*source, self.packed.data_ptr(), out.data_ptr(), *sizes)
        return out

    def _threads(self, rows: int) -> int:
        return max(1, min(self.threads, rows * self.depth * self.width // WORK_PER_THREAD))
