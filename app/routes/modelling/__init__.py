"""Routes from files to a stored model."""
