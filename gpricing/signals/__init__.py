"""What a model may know at a day's close: volatility, sentiment, yesterday's surface."""
