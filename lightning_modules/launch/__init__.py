"""How jobs start and end: arguments, folders, ranks, sweeps and W&B."""
