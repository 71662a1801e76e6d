"""One smile for each expiry, and the baseline that carries it to the next day."""
