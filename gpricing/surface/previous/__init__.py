"""The previous day's surface, as the anchored model takes it."""
