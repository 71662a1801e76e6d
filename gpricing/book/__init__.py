"""A book of positions, valued on a surface with bid, ask and Greeks. See ``docs/risk.md``."""
