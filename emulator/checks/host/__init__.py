"""Measure whether this host holds a scenario in real time, and say what to change."""
