# @package _global_
# Makes the model that ships as `bundled`. Its card lists the folders to give as data.dirs.
defaults:
  - desk
  - _self_

model:
  any_inputs: true
split:
  ratio: [9, 1, 0]
schedule:
  finetune:
    steps: 0
