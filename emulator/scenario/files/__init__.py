"""A scenario as a document: reading it, changing it by dotted keys, and writing it."""
