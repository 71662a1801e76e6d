"""Evidence about a run: errors, attribution, arbitrage, hedging and significance."""
