# docs/configuration.md explains every key.
defaults:
  - _self_
  - model: dual
  - schedule: quick
  - optional tuning: ${model}_${schedule}
  # An experiment may lay tuning of its own over the model's.
  - optional tuning@schedule: null
  - split: random_days
  - trainer: cpu
  - logger: csv
  - override hydra/job_logging: none
  - override hydra/hydra_logging: default

task: pricing
seed: 0
buckets: [atm, itm, otm]
gate:
  atm: 0.25
  otm: 1.2
  itm: 0
data:
  dir: null
  dirs: null
  start: null
  end: null
  last_days: null
  # Arguments of the simulated market, which is used when dir is null.
  simulated: {}
previous_surface: false
pretrain_on: all
placebo: false
init: null

output: null
resume: null
cache: outputs/cache

hydra:
  output_subdir: null
  job:
    name: gpricing-train
    chdir: false
  run:
    dir: ${output}
  sweep:
    dir: ${output}
    subdir: ${hydra.job.num}
  callbacks:
    sweep:
      _target_: lightning_modules.launch.sweep.SweepWatcher
