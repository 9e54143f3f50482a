"""From a spec's terms to columns, and their values."""
