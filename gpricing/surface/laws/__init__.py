"""Laws of the underlying over its forward, for every maturity."""
