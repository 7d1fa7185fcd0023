"""Studies of plants with fixed capacities."""
