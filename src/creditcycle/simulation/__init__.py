"""From a scenario, a start and parameters to paths of the factors and covariates."""
