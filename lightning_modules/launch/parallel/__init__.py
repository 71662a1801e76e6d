"""Runs a sweep's jobs side by side on this machine, when no launcher was chosen."""
