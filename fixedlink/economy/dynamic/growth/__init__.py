"""Bröcker and Korzhenevych's model of forward-looking growth (docs/model/dynamics-growth.md)."""
