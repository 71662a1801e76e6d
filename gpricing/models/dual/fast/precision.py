"""Mixed precision by hand: autocast only says what the hidden layers may use."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor

from gpricing.errors import ConfigError


def _autocasting(device: torch.device) -> bool:
    return torch.amp.is_autocast_available(device.type) and torch.is_autocast_enabled(device.type)


def full_precision(device: torch.device) -> AbstractContextManager[Any]:
    """Switch autocast off, if it is on."""
    return torch.autocast(device.type, enabled=False) if _autocasting(device) else nullcontext()


def hidden_dtype(inputs: Tensor) -> torch.dtype:
    """bfloat16 where autocast would lower these inputs, and otherwise their own dtype."""
    if inputs.dtype != torch.float32 or not _autocasting(inputs.device):
        return inputs.dtype
    if torch.get_autocast_dtype(inputs.device.type) != torch.bfloat16:
        raise ConfigError("model=dual has no float16 mode; use trainer.precision=bf16-mixed or 32")
    return torch.bfloat16
