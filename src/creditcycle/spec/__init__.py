"""What a user asks for: a spec's fields, its terms and its defaults."""
