"""Macro series and scenarios: their layouts, recipes and updates."""
