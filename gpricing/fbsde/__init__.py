"""The forward-backward SDE: paths, the recursion, known generators and the losses."""
