"""National accounts as statistical offices publish them (docs/national-accounts.md)."""
