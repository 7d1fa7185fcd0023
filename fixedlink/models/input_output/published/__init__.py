"""National accounts as statistical offices publish them (docs/reference/national-accounts.md)."""
