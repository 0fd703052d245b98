"""Samples drawn from a fit and fitted again, for intervals and tests that hold with few rows."""
