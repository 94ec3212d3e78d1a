"""The channel broker: fading, noise and faults."""
