# A job with model.inputs=relative and a chronological split takes these, unless they are typed.
# Such a model learns the mean market of its training days, and the latest are most like tomorrow.
schedule:
  pretrain:
    half_life: 100
  # Where the latest weeks mislead, validation keeps the pre-trained weights.
  finetune:
    half_life: 25
split:
  ratio: [8, 1, 1]
