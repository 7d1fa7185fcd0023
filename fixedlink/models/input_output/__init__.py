"""From a study's accounts and keys to the economy's arrays."""
