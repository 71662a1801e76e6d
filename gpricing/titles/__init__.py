"""From forum titles to daily counts of bullish and bearish posts."""
