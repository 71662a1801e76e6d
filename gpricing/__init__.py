"""Learn how a market prices European options.

The public surface is :func:`fit`, :func:`load`, :func:`read_market`, :func:`risk`,
:class:`Surface` and :class:`GPricingError`. Submodules are internal.
"""

from typing import TYPE_CHECKING

from gpricing.errors import GPricingError
from gpricing.lazy import on_first_use
from gpricing.moved import forward_old_paths
from gpricing.version import __version__

if TYPE_CHECKING:
    from gpricing.book.valuation import risk
    from gpricing.fitting import fit
    from gpricing.loading import load
    from gpricing.market.folder import read_market
    from gpricing.surface.surface import Surface

__all__ = ["GPricingError", "Surface", "__version__", "fit", "load", "read_market", "risk"]

__getattr__ = on_first_use(
    __name__,
    fit="fitting",
    Surface="surface.surface",
    load="loading",
    read_market="market.folder",
    risk="book.valuation",
)

forward_old_paths()
