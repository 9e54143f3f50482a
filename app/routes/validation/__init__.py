"""Routes that give validators their evidence."""
