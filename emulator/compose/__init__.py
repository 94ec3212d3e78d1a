"""Runs in containers: the compose file, and what each of its containers starts with."""
