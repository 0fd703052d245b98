"""Densities exp(μᵀx + xᵀAx): Fisher-Bingham, Bingham, and the distribution of Kent."""
