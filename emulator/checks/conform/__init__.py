"""`wncs conform`: numbered cases that hold a user's node to docs/wire.md."""
