"""Formulas as text and LaTeX."""
