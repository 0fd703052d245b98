"""From sympy expressions to functions on arrays, and their derivatives."""
