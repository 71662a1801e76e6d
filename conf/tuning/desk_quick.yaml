# @package schedule
# +experiment=desk lays this over the model's own tuning.
# Future days reward staying close to yesterday's surface.
pretrain:
  weight_decay: 1.5
  # A few weeks of validation cannot tell an early checkpoint from a lucky one.
  val_every: 1000
finetune:
  lr: 1.0e-3
  weight_decay: 1.5
