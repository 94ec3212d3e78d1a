"""What the roles' per-slot code is written with, and the parts of it that several roles use."""
