accelerator: cpu
devices: 1
num_nodes: 1
strategy: auto
precision: 32-true
checkpoint_seconds: 20
