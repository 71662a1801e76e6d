"""Market data: files, contracts, calendars, cleaning and the simulated market."""
