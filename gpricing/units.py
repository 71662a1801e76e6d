"""The lengths of a year, and the windows over which volatility is realized."""

DAYS_PER_YEAR = 365
TRADING_DAYS_PER_YEAR = 252
REALIZED_WINDOWS = (1, 5, 22, 66)
VOLATILITY_POINT = 0.01
