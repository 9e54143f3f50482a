"""Dynamic factor models of the credit cycle. Only the names in `__all__` are public."""
