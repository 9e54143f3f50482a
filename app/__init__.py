"""The HTTP API. `routes/` has a module for each resource; the modules here are what they share."""
