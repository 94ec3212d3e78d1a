"""A real-time emulator for wireless networked control."""
