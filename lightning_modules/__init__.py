"""LightningModules, and the runs that join the parts."""
