"""Scenarios that run as they stand. `wncs init` copies them from here."""
