"""Studies of many runs: sweeps, and the figures of the paper."""
