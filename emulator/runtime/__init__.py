"""What plays a round in one process, on every engine. Nothing here holds an equation."""
