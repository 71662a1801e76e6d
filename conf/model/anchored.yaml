name: anchored
width: 32
# Noise on the networks' standardised inputs in training: without a previous surface, and with one.
forecast_noise: 0.05
surface_noise: 0.3
# 2 accrues variance on sessions and follows the market's recent habits. 1 is the first release's.
layout: 2
# Train to do without bars, highs and lows or a long history, and then price from any folder.
any_inputs: false
