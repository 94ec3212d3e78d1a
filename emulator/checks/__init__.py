"""Judging runs: expectations, invariants, fault campaigns and the pytest plugin."""
