"""Learn how a market prices European options.

The public surface is :func:`load`, :func:`read_market` and :class:`GPricingError`.
Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpricing.errors import GPricingError
from gpricing.moved import forward_old_paths
from gpricing.version import __version__

if TYPE_CHECKING:
    from gpricing.market.folder import read_market
    from gpricing.pricer import load

__all__ = ["GPricingError", "__version__", "load", "read_market"]

# Imported on first use, so that the command line starts without torch or pandas.
_HOMES = {"load": "gpricing.pricer", "read_market": "gpricing.market.folder"}

forward_old_paths()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gpricing' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
