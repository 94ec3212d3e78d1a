"""The process that runs a network: it entries nodes, orders rounds and records their reports."""
