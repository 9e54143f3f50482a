"""Presets, which write an explicit spec from a panel and say why."""
