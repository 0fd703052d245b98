"""Formulas as text, LaTeX, sympy expressions and NumPy source."""
