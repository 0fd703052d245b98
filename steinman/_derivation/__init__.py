"""The estimating equations as formulas, LaTeX and source code."""
