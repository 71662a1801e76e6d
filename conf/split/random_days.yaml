name: random_days
ratio: [7, 2, 1]
