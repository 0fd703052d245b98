"""Densities from the literature, written as their papers write them, and fitted with no start."""

from . import boundaries, kinks, special_functions, tails  # noqa: F401  (they add to the cases)
