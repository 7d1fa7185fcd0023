"""The economy over time. docs/model/dynamics.md has its equations."""
