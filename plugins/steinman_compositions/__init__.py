"""Families on the simplex."""
