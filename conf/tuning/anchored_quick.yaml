# @package schedule
loss:
  mape: 0.6
  path: 0.01
  n_steps: 4
  path_quotes: 32
pretrain:
  steps: 1000
  batch_size: 1024
  lr: 1.0e-2
  warmup: 20
  weight_decay: 0.2
  val_every: 500
finetune:
  steps: 200
  batch_size: 1024
  lr: 3.0e-3
  weight_decay: 0.2
  val_every: 50
