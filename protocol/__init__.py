"""What every role shares: settings, header bits, modulation, wire messages, random streams."""
