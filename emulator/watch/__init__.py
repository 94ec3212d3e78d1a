"""The live page: a process of its own that follows what a run records, and serves it."""
