"""Postgres and Valkey from their PyPI wheels, run on unix sockets for one data folder."""
