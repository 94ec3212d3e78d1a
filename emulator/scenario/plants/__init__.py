"""From a plant's table to its settings: its equation, then its sampled model, then its loop."""
