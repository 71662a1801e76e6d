"""The three LightningModules, the jobs that train them, and the entry point.

For a notebook, it offers :func:`load_config` and :class:`PricingModule`.
"""

from typing import TYPE_CHECKING

from gpricing.lazy import on_first_use

if TYPE_CHECKING:
    from lightning_modules.launch.settings import load_config
    from lightning_modules.pricing import PricingModule

__all__ = ["PricingModule", "load_config"]

__getattr__ = on_first_use(__name__, load_config="launch.settings", PricingModule="pricing")
