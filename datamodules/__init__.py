"""LightningDataModules: splits, buckets and batches."""

from typing import TYPE_CHECKING

from gpricing.lazy import on_first_use

if TYPE_CHECKING:
    from datamodules.pricing import PricingDataModule

__all__ = ["PricingDataModule"]

__getattr__ = on_first_use(__name__, PricingDataModule="pricing")
