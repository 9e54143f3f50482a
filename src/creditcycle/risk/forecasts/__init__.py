"""Forecasts of the model's own cells and covariates, and scores of a user's exposures."""
