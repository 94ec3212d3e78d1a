"""Linear systems: a plant as matrices, and the equations that every design solves."""
