"""The multimodal volatility forecaster."""
