"""The kinds of economy. Each has its readers, its building and its tables."""
