"""The paper's model: a value network and a generator network."""

from gpricing.models.dual.model import Dual

__all__ = ["Dual"]
