"""A density, its parameters and their domains."""
