"""The one judge of how each plant fared, and why. All who show a verdict take it from here."""
