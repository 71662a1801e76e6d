"""Pricing models, each meeting :class:`gpricing.models.base.PricingModel`."""
