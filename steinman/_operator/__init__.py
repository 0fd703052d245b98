"""The Laplace-Beltrami Stein operator, as a formula and on arrays."""
