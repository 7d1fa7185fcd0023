"""From accounts and transport costs to a benchmark equilibrium."""
