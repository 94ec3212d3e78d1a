"""Checks of a run: the protocol's invariants, fault campaigns and the pytest plugin."""
