"""Plans for plants that share slots or transmit antennas."""
