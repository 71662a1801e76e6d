"""Checks, before any work, that the configured devices can run the job."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import torch

from gpricing.errors import ConfigError
from gpricing.hardware import has_bfloat16

ADVICE = (
    "Install a build of torch that fits the GPU and its driver (docs/clusters.md says how), or "
    "use trainer=cpu."
)


def checked_devices(trainer: Mapping[str, Any]) -> list[torch.device]:
    """The job's devices on this node. None for settings that are Lightning's to judge."""
    accelerator = trainer["accelerator"]
    if accelerator == "cpu":
        return [torch.device("cpu")]
    if accelerator in ("gpu", "mps", "auto") and torch.backends.mps.is_available():
        return [_tried(torch.device("mps"))]
    if accelerator not in ("gpu", "cuda", "auto"):
        return []
    # With a driver that is too old, torch gives the cause only as a warning.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        available = torch.cuda.is_available()
    if not available:
        if accelerator == "auto":
            return [torch.device("cpu")]
        built = torch.version.cuda or torch.version.hip
        cause = "It finds no GPU." if built else "It is a build for CPUs only."
        cause = " ".join(str(warning.message) for warning in caught) or cause
        raise ConfigError(
            f"The trainer settings do not fit this machine: {_build()} cannot use a GPU. "
            f"{cause} {ADVICE}"
        )
    devices = [torch.device("cuda", index) for index in _indices(trainer["devices"])]
    # Each rank tries its own device only, since a trial leaves memory taken there.
    rank = int(os.environ.get("LOCAL_RANK") or os.environ.get("SLURM_LOCALID") or 0)
    if devices:
        _tried(devices[rank % len(devices)])
    return devices


def precision_note(trainer: Mapping[str, Any], devices: list[torch.device]) -> str | None:
    """Why the job must use float32, if it asks for bfloat16 and a device lacks it."""
    lacking = [device for device in devices if not has_bfloat16(device)]
    if trainer["precision"] != "bf16-mixed" or not lacking:
        return None
    return (
        f"{_name(lacking[0])} has no bfloat16 hardware, and emulating it is slow, so training "
        "uses float32 in place of bf16-mixed."
    )


def _indices(devices: Any) -> list[int]:
    count = torch.cuda.device_count()
    if isinstance(devices, str) and "," in devices:
        devices = [int(part) for part in devices.split(",") if part.strip().isdigit()]
    if isinstance(devices, list):
        return [index for index in devices if index in range(count)]
    return list(range(count))[: int(devices) if str(devices).isdigit() else count]


def _tried(device: torch.device) -> torch.device:
    """A build with no kernels for a GPU lists it as available, and fails on the first use."""
    try:
        square = torch.ones(2, 2, device=device)
        (square @ square).sum().item()
    except RuntimeError as error:
        cause = str(error).strip().partition("\n")[0]
        raise ConfigError(f"{_build()} cannot run on {_name(device)}: {cause}. {ADVICE}") from error
    return device


def _build() -> str:
    cuda = f" for CUDA {torch.version.cuda}" if torch.version.cuda else ""
    return f"torch {torch.__version__}{cuda}"


def _name(device: torch.device) -> str:
    if device.type == "cuda":
        return f"GPU {device.index}"
    return "This CPU" if device.type == "cpu" else "Apple's GPU"
