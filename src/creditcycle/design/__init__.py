"""A spec and its terms, resolved into cells, signals and named parameters."""
