"""The finite-difference solver. It needs no torch. See ``docs/solver.md``."""
