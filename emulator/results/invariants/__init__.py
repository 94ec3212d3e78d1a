"""What must hold in every round, and the records by which it is checked."""
