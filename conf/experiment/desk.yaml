# @package _global_
# The recommended set-up for pricing future days.
defaults:
  - override /model: anchored
  - override /split: chronological
  - override /tuning@schedule: desk_${schedule}
  - _self_

previous_surface: true
# The latest days are the most like tomorrow, so few of them go to validation.
split:
  ratio: [8, 1, 1]
