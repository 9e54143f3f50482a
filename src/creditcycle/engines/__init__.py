"""The engines, which estimate a model, filter its factors and simulate their paths."""
