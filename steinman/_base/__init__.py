"""Errors, types and angles: what every layer uses."""
