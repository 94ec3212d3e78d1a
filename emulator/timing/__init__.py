"""Wall time: where nodes run, how slots are paced, and what is measured of them."""
