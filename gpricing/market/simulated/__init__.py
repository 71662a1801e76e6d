"""A simulated market with known answers, for demos and tests. None of it is real data."""

from typing import Any

from gpricing.market.simulated import market
from gpricing.market.simulated.market import simulate_market, write_market

__all__ = ["simulate_market", "write_market"]


def __getattr__(name: str) -> Any:
    """The constants that this package had while it was one module."""
    if not name.isupper():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(market, name)
