"""`fixedlink check`: find every fault without solving."""
