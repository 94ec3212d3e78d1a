"""What every layer may use: errors, files, interrupts and worker processes."""
