# @package schedule
# g feeds Y back into itself. At the full rate its slope in Y can grow until the recursion blows up.
pretrain:
  generator_lr_scale: 0.1
finetune:
  generator_lr_scale: 0.1
