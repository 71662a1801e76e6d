name: wandb
project: gpricing
entity: null
