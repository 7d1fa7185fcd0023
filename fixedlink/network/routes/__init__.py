"""Choice sets: the search for routes, their storage, and their nesting."""
