# One GPU a job. Run as: hydra/launcher=slurm trainer=gpu hydra.launcher.partition=NAME ... -m
defaults:
  - submitit_slurm

gpus_per_node: 1
tasks_per_node: 1
cpus_per_task: 4
mem_gb: 16
timeout_min: 240
# A job that runs out of time is requeued this often, and carries on from its checkpoint.
max_num_timeout: 20
