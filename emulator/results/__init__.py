"""What a run leaves behind: events, the trace, and the summary that follows from them."""
