"""Densities from the literature, written as their papers write them, and fitted with no start."""
