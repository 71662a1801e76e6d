"""The dual model's tuned training step: folded layers, fused activations and C kernels."""
