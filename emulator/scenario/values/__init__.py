"""The kinds of value that keys take, each read from whatever a user may write."""
