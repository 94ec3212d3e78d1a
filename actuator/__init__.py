"""The actuator: the header's receiver, modes and self-control."""
