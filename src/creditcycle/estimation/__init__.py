"""Maximum likelihood as both engines do it: coordinates, starts, the search, standard errors."""
