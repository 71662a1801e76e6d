"""Figures published by Zhang, Tang, Sun and Shi (arXiv:2601.18804), for the marked columns.

They come from 2022 settlement prices of CSI 300 index options, on five shuffled-day splits.
"""

SOURCE = "Zhang, Tang, Sun and Shi, arXiv:2601.18804"
# The names of its own model and of its deep rival: the only models that the report knows by name.
MODEL, RIVAL = "dual", "tengbinn"
PRIORS = {"atm": 0.25, "itm": 0.0, "otm": 1.2}
# Not published: our sweeps around those priors, with the closed gate as a control.
GATE_SWEEPS = {"otm": "0,0.6,1.2,2.4", "atm": "0,0.25,0.5,1"}
COUNTS = {"atm": 10785, "itm": 23883, "otm": 26418, "all": 61086}

VOLATILITIES = (0.10, 0.15, 0.20, 0.25, 0.30)
# Black-Scholes MAE at a volatility of 0.20.
MONTHLY = dict(
    zip(
        (f"2022-{month:02}" for month in range(1, 13)),
        (14.67, 20.86, 29.07, 25.18, 27.13, 28.22, 22.18, 12.14, 7.55, 8.88, 10.67, 11.93),
        strict=True,
    )
)

MODELS = ("Black-Scholes", "Tengbinn", "dual")
# For each of MODELS: MAE, RMSE and MAPE.
ERRORS = {
    "all": ((19.92, 30.33, 24.18), (17.09, 23.51, 22.89), (13.51, 20.29, 15.65)),
    "atm_call": ((17.69, 22.71, 15.18), (13.14, 17.27, 13.20), (11.40, 14.38, 12.68)),
    "atm_put": ((26.50, 35.90, 16.56), (24.41, 30.65, 18.37), (18.68, 24.79, 14.90)),
    "itm_call": ((23.05, 29.78, 5.73), (17.27, 21.86, 4.52), (12.44, 16.29, 3.32)),
    "itm_put": ((31.53, 43.89, 5.50), (25.80, 33.08, 4.92), (20.73, 27.84, 3.89)),
    "otm_call": ((7.62, 12.16, 45.18), (6.65, 10.57, 47.35), (7.09, 12.88, 24.63)),
    "otm_put": ((17.29, 26.73, 43.99), (15.19, 22.39, 48.93), (12.91, 20.83, 31.18)),
}

# Percent of OTM quotes off by more than each percentage: Tengbinn, then dual.
EXTREMES = {50: (26.82, 8.74), 100: (11.51, 0.77), 200: (4.24, 0.19)}

R_SQUARED = {
    "atm_call": 0.9734,
    "atm_put": 0.9550,
    "itm_call": 0.9908,
    "itm_put": 0.9951,
    "otm_call": 0.9449,
    "otm_put": 0.9331,
}

# The advantage over Black-Scholes, then over Tengbinn.
ADVANTAGE = {
    "atm_call": {"mae": (6.13, 1.51), "mape": (1.8, -0.2)},
    "atm_put": {"mae": (7.15, 5.03), "mape": (0.3, 2.1)},
    "itm_call": {"mae": (10.68, 4.32), "mape": (2.4, 1.0)},
    "itm_put": {"mae": (10.78, 4.96), "mape": (1.6, 1.0)},
    "otm_call": {"mae": (0.48, -0.58), "mape": (19.3, 21.0)},
    "otm_put": {"mae": (4.07, 0.48), "mape": (11.9, 19.1)},
}

# Sentiment's percentage of Integrated Gradients.
SENTIMENT_SHARE = {"atm_call": 60.5, "atm_put": 49.8, "otm_call": 44.6, "otm_put": 37.8}

# Shapley values of volatility and sentiment, and sentiment's share as the paper prints it.
SHAPLEY = {
    "atm_call": (0.133, 0.361, 90.7),
    "atm_put": (0.847, 0.627, 39.1),
    "otm_call": (0.044, 0.202, 70.4),
    "otm_put": (0.134, 0.198, 55.5),
}
