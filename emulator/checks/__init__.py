"""Checks of a run: the protocol's invariants, fault campaigns, the pytest plugin, and the host."""
