"""The commands beside `run`: `sweep`, `init`, `check`, `assign` and `demo`."""
