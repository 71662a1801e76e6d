# @package _global_
# The recommended set-up for pricing future days.
defaults:
  - override /model: anchored
  - override /split: chronological
  - _self_

previous_surface: true
# The latest days are the most like tomorrow, so few of them go to validation.
split:
  ratio: [8, 1, 1]
# Future days reward staying close to yesterday's surface.
schedule:
  pretrain:
    weight_decay: 1.5
    # A few weeks of validation cannot tell an early checkpoint from a lucky one.
    val_every: 1000
  finetune:
    lr: 1.0e-3
    weight_decay: 1.5
