"""A run's results: its events, its trace, and the summary that is computed from the events."""
