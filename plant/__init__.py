"""The plant: dynamics, cost and trips."""
