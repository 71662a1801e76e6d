name: dual
inputs: scaled
dropout: 0.0
