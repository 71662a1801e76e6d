"""A stored model, ready to price: ``gpricing.load(run).price(quotes, market)``."""

from gpricing.pricer.pricer import OUTPUT_COLUMNS, Pricer, load

__all__ = ["OUTPUT_COLUMNS", "Pricer", "load"]
