# @package _global_
# Chosen on validation days: see docs/evaluation.md.
model:
  inputs: scaled
  sigma: 0.28
  expansion: 16
  widths: [64, 64, 64]
schedule:
  loss:
    price: 1.0
    terminal: 0.0
    path: 0.01
    mape: 0.0
    n_steps: 16
    n_paths: 4
    path_quotes: 4
    antithetic: true
    algorithm: tuned
  pretrain:
    steps: 4500
    batch_size: 128
    balanced: true
    lr: 8.0e-3
    warmup: 50
    decay: cosine
    clip: null
    weight_decay: 0.0
    val_every: 500
  finetune:
    steps: 0
