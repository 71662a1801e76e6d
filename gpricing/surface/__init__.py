"""A day's forwards and arbitrage-free laws, and the ways to fit them. Nothing here needs torch."""
