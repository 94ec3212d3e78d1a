"""The process that runs a network: it admits nodes, commands rounds and records the results."""
