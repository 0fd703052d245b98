"""A model's equations in vectors and matrices, derived from its invariants."""
