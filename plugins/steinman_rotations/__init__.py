"""Families on the rotations."""
