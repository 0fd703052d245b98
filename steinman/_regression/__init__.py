"""Regression: a family whose location is linear in the columns of a table."""
