name: anchored
width: 32
forecast_noise: 0.05
surface_noise: 0.3
