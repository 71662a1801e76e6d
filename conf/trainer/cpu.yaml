accelerator: cpu
devices: 1
num_nodes: 1
strategy: auto
precision: 32-true
checkpoint_seconds: 20
# null gives a job with small steps one thread, and any other job every core.
threads: null
