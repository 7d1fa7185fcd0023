"""Fit a study's values to what was observed, before anything is appraised."""
