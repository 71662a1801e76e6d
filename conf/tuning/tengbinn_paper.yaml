# @package schedule
# The published training: 128 calls and 128 puts a step, three equal losses, plain Adam.
loss:
  price: 1.0
  # The recursion starts from the payoff, so there is no terminal loss.
  terminal: 0.0
  path: 1.0
  # Its price term is the mean squared error, which these two do not weigh.
  rmse: 1.0
  mape: 0.0
  n_steps: 16
  n_paths: 32
  path_quotes: null
  antithetic: false
  algorithm: reference
pretrain:
  steps: 15000
  batch_size: 256
  balanced: true
  lr: 4.0e-3
  warmup: 0
  decay: steps
  clip: null
  weight_decay: 0.0
  val_every: 500
finetune:
  steps: 0
