# @package _global_
defaults:
  - tengbinn_quick
  - _self_

model:
  widths: [16, 16]
schedule:
  pretrain:
    steps: 20
    warmup: 2
    val_every: 10
