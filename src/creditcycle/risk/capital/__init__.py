"""Regulatory capital, and its projection with balances and provisions."""
