# Shows in seconds that everything runs. Its errors mean nothing.
defaults:
  - quick
  - _self_

loss:
  n_steps: 4
pretrain:
  steps: 20
  batch_size: 64
  warmup: 2
  val_every: 10
finetune:
  steps: 6
  batch_size: 64
  warmup: 1
  val_every: 3
