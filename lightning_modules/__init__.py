"""The three LightningModules, the jobs that train them, and the entry point."""

from gpricing.moved import forward_old_paths

forward_old_paths()
