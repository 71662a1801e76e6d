"""What a surface asks of its law."""

from typing import ClassVar, NamedTuple, Protocol

from gpricing.black import Array

# Dupire's ratio is 0 / 0 where the law has no mass, so it is kept between these volatilities.
LOCAL_VOL_RANGE = (1e-4, 20.0)


class Values(NamedTuple):
    """The out-of-the-money option on X = S / F, which is the call if k > 1, and its derivatives.

    Attributes:
        price: Undiscounted, in units of the forward.
        slope, density: The first and second derivatives in the strike k.
        growth: The derivative in the clock, from the left.
    """

    price: Array
    slope: Array
    density: Array
    growth: Array


class Law(Protocol):
    """A positive martingale X that starts at 1. A law is a dataclass of arrays, stored as such."""

    kind: ClassVar[str]

    @property
    def times(self) -> Array:
        """The clock's readings at which the local volatility may jump."""

    def at(self, strike: Array, clock: Array) -> Values:
        """For flat arrays of one length, of strikes over the forward and of positive clocks."""

    def prices(self, strike: Array, clock: Array) -> Array:
        """Only the ``price`` of :meth:`at`."""

    def local_variance(self, strike: Array, clock: Array) -> Array:
        """Dupire's 2 growth / (k² density), for the same arrays."""
