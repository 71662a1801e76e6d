"""Forwards and discount factors for every maturity."""

from dataclasses import dataclass

import numpy as np

from gpricing.black import Array


@dataclass(frozen=True, eq=False)
class Carry:
    """ln(forward / spot) and -ln(discount factor) at ``years``.

    Both start from 0, are linear between the knots, and keep their last slope after them.
    """

    years: Array
    growth: Array
    interest: Array

    def __post_init__(self) -> None:
        if not self.years.shape == self.growth.shape == self.interest.shape != (0,):
            raise ValueError("the carry needs a growth and an interest for each maturity")
        if (np.diff(self.years, prepend=0) <= 0).any():
            raise ValueError("the maturities must rise")

    def growth_at(self, years: Array) -> tuple[Array, Array]:
        """The value, and its slope from the left."""
        return self._line(self.growth, years)

    def interest_at(self, years: Array) -> tuple[Array, Array]:
        return self._line(self.interest, years)

    def _line(self, values: Array, years: Array) -> tuple[Array, Array]:
        slopes = np.diff(values, prepend=0) / np.diff(self.years, prepend=0)
        right = np.minimum(np.searchsorted(self.years, years), len(values) - 1)
        return values[right] + slopes[right] * (years - self.years[right]), slopes[right]
