"""Families on the torus."""
