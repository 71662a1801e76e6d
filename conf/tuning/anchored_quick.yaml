# @package schedule
# For this model, loss.rmse weighs the mean absolute error, in basis points of the spot.
loss:
  n_steps: 4
  path_quotes: 16
pretrain:
  steps: 1000
  batch_size: 1024
  lr: 1.0e-2
  warmup: 30
  weight_decay: 0.1
  val_every: 200
finetune:
  steps: 200
  batch_size: 1024
  lr: 2.0e-3
  weight_decay: 0.1
  val_every: 50
