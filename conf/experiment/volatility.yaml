# @package _global_
# The TimeXer volatility forecaster. docs/volatility.md explains every key.
task: volatility
volatility:
  refit_every: 63
  members: 5
  ablations: true
  steps: ${oc.select:volatility.steps_by_schedule.${hydra:runtime.choices.schedule},150}
  steps_by_schedule: {smoke: 2}
  batch_size: 64
  lr: 0.002
  weight_decay: 0.1
  clip: 1.0
  network:
    patches: 6
    patch_days: 11
    width: 16
    heads: 2
    layers: 1
    dropout: 0.2
