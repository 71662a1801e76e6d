name: dual
# scaled is the paper's inputs, standardised, and raw is them as printed. Use relative for future days.
inputs: scaled
# network is the paper's. rates learns a lending and a borrowing rate in its place.
generator: network
dropout: 0.0
