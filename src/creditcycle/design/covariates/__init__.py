"""Observed covariates: macro series, their principal components, contagion, and their forecast."""
