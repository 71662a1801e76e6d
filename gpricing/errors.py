"""Failures that a user can act on. The command lines print them as one message."""

from importlib import import_module
from types import ModuleType


class GPricingError(Exception):
    """Base of every error that gpricing raises on purpose."""


class DataError(GPricingError):
    """An input is missing, malformed or ambiguous."""


class ConfigError(GPricingError):
    """A setting is invalid, or contradicts another."""


class StorageError(GPricingError):
    """A stored file cannot be written, is damaged, or comes from a newer release."""


class TrainingError(GPricingError):
    """Training cannot go on."""


class ServiceError(GPricingError):
    """A remote service refused or failed."""


class MissingExtraError(GPricingError):
    """An optional dependency is not installed."""


def out_of_memory(error: BaseException) -> str | None:
    """What to tell the user, if this is Python, NumPy, Arrow or torch running out of memory."""
    signs = ("out of memory", "can't allocate memory", "cannot allocate memory", "bad_alloc")
    said = isinstance(error, RuntimeError | OSError) and any(s in str(error).lower() for s in signs)
    if not (said or isinstance(error, MemoryError)):
        return None
    return (
        "Out of memory. Use fewer days (data.start, data.end) or a smaller file, smaller batches "
        "or fewer paths (batch_size, path_quotes), fewer jobs at once, or a larger machine."
    )


def require(module: str, extra: str) -> ModuleType:
    """Import an optional module, or name the command that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs the package {module!r} ({error}). "
            f'Install it from the gpricing checkout with: pip install ".[{extra}]"'
        ) from error
