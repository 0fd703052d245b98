"""Integrals and draws for a density that is known only through its logarithm."""
