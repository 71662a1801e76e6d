# @package _global_
# Carries the model in init through the folder's last day.
defaults:
  - override /model: anchored
  - override /split: interleaved
  - override /tuning@schedule: desk_${schedule}
  - _self_

data:
  last_days: 500
