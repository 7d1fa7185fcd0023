"""Economies of plants with fixed capacities, after Westin (1990). docs/model/vintage.md has the models."""
