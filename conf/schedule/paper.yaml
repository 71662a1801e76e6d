# The paper's table of hyperparameters.
loss:
  price: 0.8
  terminal: 0.1
  path: 0.1
  rmse: 1.0
  mape: 1.0
  # anchored has the MAE in basis points of the spot in place of RMSE. null keeps the weight above.
  mae: null
  n_steps: 32
  n_paths: 16
  path_quotes: null
  antithetic: false
  algorithm: tuned
pretrain:
  steps: 3500
  batch_size: 128
  balanced: false
  lr: 1.0e-4
  min_lr: 1.0e-8
  warmup: 1400
  decay: cosine
  clip: 10.0
  weight_decay: 1.0e-5
  val_every: 100
  generator_lr_scale: 1.0
  half_life: null
finetune:
  steps: 5000
  batch_size: 128
  balanced: false
  lr: 1.0e-5
  min_lr: 1.0e-8
  warmup: 500
  decay: cosine
  clip: 20.0
  weight_decay: 1.0e-5
  val_every: 100
  generator_lr_scale: 1.0
  half_life: null
  backbone_lr_scale: 0.1
