"""The forward-backward SDE: paths, the recursion, losses, generators and the two solvers."""
