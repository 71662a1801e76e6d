"""Builds the C kernels on first use, with the system's compiler, into the user's cache."""

import ctypes
import functools
import os
import platform
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import torch

from gpricing.errors import StorageError
from gpricing.storage import atomic, file_hash, settings_hash

# This one includes the other C files beside it.
SOURCE = Path(__file__).with_name("whole_step.c")
SOURCES = sorted(SOURCE.parent.glob("*.c"))
FLAGS = ["-O3", "-shared", "-fPIC", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast"]
FLAGS += ["-fopenmp-simd"]
# Named instruction sets, not -march=native: a cluster's nodes may share one cache.
VECTOR_FLAGS = {
    "AVX2": "-mavx2 -mfma -mtune=haswell",
    "AVX512": "-march=skylake-avx512 -mprefer-vector-width=512",
}


@functools.cache
def vector_flags() -> list[str]:
    """Those for this processor; none unless it is an x86 with AVX2 or better."""
    return VECTOR_FLAGS.get(torch.backends.cpu.get_cpu_capability(), "").split()


@functools.cache
def library() -> ctypes.CDLL | None:
    """The kernels; or ``None``, with one warning, where they cannot be built."""
    try:
        kernels = ctypes.CDLL(str(_built()))
    except (OSError, RuntimeError, StorageError, subprocess.SubprocessError) as error:
        warnings.warn(
            f"The fused CPU kernels are not available ({error}). Plain torch gives the same "
            "results more slowly. They need a C compiler ($CC, or cc) and a writable cache.",
            stacklevel=2,
        )
        return None
    pointer, number = ctypes.c_void_p, ctypes.c_int
    kernels.activate.argtypes = [pointer] * 5 + [number] * 6
    kernels.activate_backward.argtypes = [pointer] * 7 + [number] * 6
    kernels.draw_mask.argtypes = [pointer, number, ctypes.c_uint32, ctypes.c_uint32]
    strided = pointer, ctypes.c_int64, ctypes.c_int64
    kernels.pack.argtypes = (*strided, pointer) + (number,) * 3
    kernels.multiply.argtypes = (*strided, pointer, pointer) + (number,) * 5
    kernels.tape_width.argtypes = [pointer]
    kernels.sweep_rows.argtypes = [pointer] * 3 + [number]
    kernels.step_floats.argtypes, kernels.step_floats.restype = [pointer], ctypes.c_int64
    kernels.step_forward.argtypes, kernels.step_backward.argtypes = [pointer] * 2, [pointer] * 4
    # glibc hands freed memory back to the system, to be faulted in again on the next step, until
    # it has seen one large block freed. This is that block; its pages are never touched.
    torch.empty(31 << 20, dtype=torch.uint8, device="cpu")
    return kernels


@functools.cache
def note_partial_kernels() -> None:
    """Say once why training is slower, on a processor that the products are not written for."""
    if not vector_flags() and library():
        print(
            "Note: this processor is not an x86 with AVX2, so only the activations run in C. "
            "Torch does the rest of the step, with the same results but more slowly.",
            file=sys.stderr,
        )


def _built() -> Path:
    command = [*shlex.split(os.environ.get("CC") or "cc"), *FLAGS, *vector_flags()]
    system = (platform.system(), platform.machine(), platform.libc_ver())
    key = settings_hash([*map(file_hash, SOURCES), command, system])
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gpricing"
    path = cache / "kernels" / f"{key}.so"
    if not path.is_file():
        with atomic(path) as scratch:
            _compile([*command, str(SOURCE), "-lm", "-o", str(scratch)])
    return path


def _compile(command: list[str]) -> None:
    # On macOS a second OpenMP runtime beside torch's aborts the process.
    for threading in (["-fopenmp"], []) if platform.system() == "Linux" else ([],):
        try:
            done = subprocess.run(command + threading, capture_output=True, text=True, timeout=120)
        except OSError as error:
            raise RuntimeError(f"cannot run {command[0]}: {error.strerror}") from error
        if done.returncode == 0:
            return
    raise RuntimeError(f"{command[0]} failed: {done.stderr.strip()[-300:]}")
