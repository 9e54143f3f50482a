"""A Python client for the creditcycle service."""
