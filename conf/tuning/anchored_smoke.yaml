# @package schedule
# The rates of anchored_quick, so that a few steps move the weights.
pretrain:
  lr: 1.0e-2
finetune:
  lr: 3.0e-3
