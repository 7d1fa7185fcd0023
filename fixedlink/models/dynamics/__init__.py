"""A study's `[dynamics]`: its dates, its model and its results."""
