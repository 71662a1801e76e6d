# @package schedule
# +experiment=desk lays this over the model's own tuning.
# Future days reward staying close to yesterday's surface.
loss:
  mape: 0.3
pretrain:
  steps: 400
  weight_decay: 3.0
  # A few weeks of validation cannot tell an early checkpoint from a lucky one.
  val_every: 400
finetune:
  steps: 100
  lr: 2.0e-3
  warmup: 5
  weight_decay: 1.5
  val_every: 100
