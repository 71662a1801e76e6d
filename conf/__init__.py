"""Hydra configs, shipped as the package ``gpricing_conf``."""
