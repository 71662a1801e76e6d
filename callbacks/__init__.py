"""Lightning callbacks: the two phases, freezing, and what a run writes."""
