# @package _global_
# The noise screen and the local voters, from data.dir's train.csv. docs/sentiment.md has the keys.
task: sentiment
sentiment:
  encoder: sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2
  max_length: 48
  frozen_layers: 4
  epochs: 3
  batch_size: 32
  lr: 1.2e-4
  head_lr: 1.0e-3
  warmup: 0.1
  weight_decay: 0.01
  clip: 1.0
  token_dropout: 0.1
  label_smoothing: 0.1
  noise_examples: 400
  noise_threshold: 0.5
  ngram_c: 0.3
  ngram_smoothing: 4
  ngram_weight: 2.5
