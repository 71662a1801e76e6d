"""Pricing models, each meeting :class:`gpricing.models.base.PricingModel`."""

from pkgutil import iter_modules

_SUPPORT = {"base", "branches", "bundled", "card", "description", "store", "undeclared"}


def model_names() -> list[str]:
    """Every other module of this package is a model. Listing them imports none."""
    return sorted({module.name for module in iter_modules(__path__)} - _SUPPORT)
