# The paper's networks and all three losses, with the last two estimated on fewer paths.
defaults:
  - paper
  - _self_

loss:
  n_steps: 8
  n_paths: 2
  path_quotes: 4
  antithetic: true
pretrain:
  steps: 2000
  lr: 2.0e-3
  warmup: 150
  val_every: 500
finetune:
  steps: 300
  lr: 1.0e-3
  warmup: 20
  val_every: 100
