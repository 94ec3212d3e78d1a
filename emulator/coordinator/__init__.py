"""The process that runs a network: it seats nodes, orders rounds and records their reports."""
