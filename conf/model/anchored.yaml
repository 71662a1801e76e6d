name: anchored
width: 32
# Noise on the networks' standardised inputs in training: without a previous surface, and with one.
forecast_noise: 0.05
surface_noise: 0.3
