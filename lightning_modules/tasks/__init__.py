"""What a pricing, sentiment or volatility job does."""
