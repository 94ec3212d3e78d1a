"""The network between a run's processes: addresses, keys, sockets and connections."""
