"""`fixedlink init`: draft a study from the user's files."""
