# As published. conf/tuning/tengbinn_quick.yaml scales the inputs and narrows the networks.
name: tengbinn
inputs: raw
# dX = sigma X^beta dW
sigma: 0.25
beta: 0.95
n_steps: ${schedule.loss.n_steps}
expansion: 50
widths: [256, 256, 256, 128]
