# @package schedule
pretrain:
  lr: 1.0e-2
