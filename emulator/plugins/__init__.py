"""Users' own functions: plant dynamics, control laws and selection policies."""
