"""The arbitrage-free model, which corrects a forecast or the previous day's surface."""

from gpricing.models.anchored.model import Anchored

__all__ = ["Anchored"]
