# @package _global_
# Run as: +experiment=walk_forward split.test_start=DATE split.window=0..3 -m
defaults:
  - desk
  - _self_

split:
  n_windows: 4
