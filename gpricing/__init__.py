"""Learn how a market prices European options.

The public surface is :func:`load`, :func:`read_market` and :class:`GPricingError`.
Submodules are internal.
"""

from typing import TYPE_CHECKING

from gpricing.errors import GPricingError
from gpricing.lazy import on_first_use
from gpricing.moved import forward_old_paths
from gpricing.version import __version__

if TYPE_CHECKING:
    from gpricing.market.folder import read_market
    from gpricing.pricer import load

__all__ = ["GPricingError", "__version__", "load", "read_market"]

__getattr__ = on_first_use(__name__, load="pricer", read_market="market.folder")

forward_old_paths()
