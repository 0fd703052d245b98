"""Robust fits, by the method of Windham (J. R. Statist. Soc. B 57, 1995).

Rows from p that are weighted by p^γ follow p^(1 + γ). So any method may fit that density to the
weighted rows, and the estimate is the θ that gives itself back.
"""
