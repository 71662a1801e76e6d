"""Work shared between jobs, filed under a hash of all that it depends on."""

import hashlib
import json
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock
from safetensors import SafetensorError, safe_open
from safetensors.torch import save

from gpricing.errors import StorageError
from gpricing.storage import check_version, code_hash, settings_hash, write_bytes

FORMAT_VERSION = 1
Bundle = tuple[dict[str, torch.Tensor], dict[str, Any]]
"""Named tensors, and facts that JSON can spell."""


def tensors_hash(tensors: Mapping[str, torch.Tensor]) -> str:
    digest = hashlib.sha256()
    for name in sorted(tensors):
        array = tensors[name].detach().cpu().contiguous().numpy()
        digest.update(f"{name}{array.shape}{array.dtype}".encode() + array.tobytes())
    return digest.hexdigest()


def write_bundle(path: Path, bundle: Bundle) -> None:
    """One safetensors file, with a checksum over all that it holds."""
    tensors = {name: value.detach().cpu().contiguous().clone() for name, value in bundle[0].items()}
    facts = json.dumps({"format_version": FORMAT_VERSION, **bundle[1]})
    checksum = settings_hash([tensors_hash(tensors), facts])
    write_bytes(path, save(tensors, {"facts": facts, "checksum": checksum}))


def read_bundle(path: Path) -> Bundle | None:
    """What :func:`write_bundle` wrote, or None if the file is damaged."""
    try:
        with safe_open(path, "pt") as file:
            metadata = file.metadata()
            tensors = {name: file.get_tensor(name).clone() for name in list(file.keys())}
        if metadata["checksum"] != settings_hash([tensors_hash(tensors), metadata["facts"]]):
            return None
    except (OSError, SafetensorError, KeyError, TypeError):
        return None
    return tensors, check_version(path, json.loads(metadata["facts"]), FORMAT_VERSION)


def cached(
    folder: str | None,
    kind: str,
    key: Any,
    compute: Callable[[], Bundle],
    say: Callable[[str], object],
) -> tuple[Bundle, bool]:
    """Return the bundle, and whether it was found. Of parallel jobs, one computes it."""
    if folder is None:
        return compute(), False
    path = Path(str(folder)) / f"{kind}-{settings_hash([key, code_hash()])}.safetensors"
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        except OSError as error:
            say(f"The cache {folder} cannot be used ({error.strerror}); going on without it.")
            return compute(), False
        if path.is_file():
            if (bundle := read_bundle(path)) is not None:
                return bundle, True
            say(f"{path} is damaged; computing it again.")
        bundle = compute()
        try:
            write_bundle(path, bundle)
        except StorageError as error:
            say(f"{error}. Going on without the cache.")
        return bundle, False
