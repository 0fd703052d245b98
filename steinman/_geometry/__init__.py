"""Manifolds: each supplies a tangent projector and a mean curvature vector."""
