"""What a scenario's keys must satisfy together."""
