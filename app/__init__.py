"""The HTTP API. `routes/` has a module a resource; the modules here are what they share."""
