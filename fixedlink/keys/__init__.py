"""The study file's keys: their schema, their overrides, and the checks of one against another."""
