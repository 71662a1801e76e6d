# @package _global_
# The recommended set-up for pricing future days.
defaults:
  - override /model: anchored
  - override /split: chronological
  - _self_

previous_surface: true
