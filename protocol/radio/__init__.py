"""What both ends of a radio link agree on: modulation, codes, the header and the handshake."""
