"""The public functions. Each builds its request record and calls the code that does the work."""
