"""What was observed on a network, matched to its links: counts, flows and journey times."""
