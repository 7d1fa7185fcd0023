"""From a study's layers and zones to a graph, and its links in each state."""
