"""Densities from the literature, written as their papers write them, and fitted with no start."""

# These add to the cases.
from . import boundaries, kinks, special_functions, supports, tails  # noqa: F401
