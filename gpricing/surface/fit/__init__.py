"""One day's quotes in, a surface out. ``docs/surface.md`` gives the method."""
