"""A simulated market with known answers, for demos and tests. None of it is real data."""

from gpricing.market.simulated.market import simulate_market, write_market

__all__ = ["simulate_market", "write_market"]
