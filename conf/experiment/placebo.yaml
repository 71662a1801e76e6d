# @package _global_
# Sentiment shuffled across days: what the gate gains from noise.
placebo: true
