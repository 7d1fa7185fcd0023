"""The static SCGE economy: its blocks, and the system that they make (docs/model/economy.md)."""
