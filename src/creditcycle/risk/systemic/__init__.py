"""Systemic risk: indicators, joint failure and asset correlations."""
