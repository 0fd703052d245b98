"""Fits of data that arrive in chunks or lie on a cluster."""
