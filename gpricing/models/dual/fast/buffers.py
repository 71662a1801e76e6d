"""Handing tensors and memory to the C kernels."""

import weakref
from typing import Any

import numpy as np
import torch
from torch import Tensor

_SPARE: dict[str, np.ndarray] = {}


def fields(kind: type, names: str) -> list[tuple[str, Any]]:
    """Members of one type, for a ctypes structure."""
    return [(name, kind) for name in names.split()]


def checked(tensor: Tensor, *shape: int, dtype: torch.dtype = torch.float32) -> Tensor:
    """The tensor made contiguous, if it is as expected. C would read past the end of any other."""
    if tensor.shape != shape or tensor.dtype != dtype or not tensor.is_cpu:
        raise ValueError(f"Expected {dtype} {shape} on the CPU, not {tensor.type()} {tensor.shape}")
    return tensor.contiguous()


def addresses(*tensors: Tensor | None) -> Any:
    return tuple(None if tensor is None else tensor.data_ptr() for tensor in tensors)


def floats(count: int) -> np.ndarray:
    """Memory that starts on a cache line. NumPy asks for huge pages, which fault far less often.

    The block that was dropped last is used again: on a virtual machine, faulting in a full step's
    memory can take a third of the step.
    """
    memory = _SPARE.pop("block", None)
    if memory is None or len(memory) < count + 16:
        memory = np.empty(count + 16, np.float32)
    lent = memory[-memory.ctypes.data % 64 // 4 :]
    weakref.finalize(lent, _SPARE.__setitem__, "block", memory)
    return lent


def succeed(status: int) -> None:
    if status:
        raise MemoryError("The dual model's kernels could not get their working memory")
