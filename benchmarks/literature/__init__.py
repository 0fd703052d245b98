"""Densities from the literature, written as their papers write them, and fitted with no start."""

from . import boundaries  # noqa: F401  (it adds to the cases)
