"""Tools that do not rely on the code under test."""

import numpy as np
from scipy.special import roots_jacobi


def sphere_rule(d, order):
    """A Gauss product rule on the unit sphere of R^d: points (n, d) and area weights (n,)."""
    angles = np.pi * np.arange(2 * order) / order
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    weights = np.full(len(angles), np.pi / order)
    for k in range(3, d + 1):
        heights, masses = roots_jacobi(order, (k - 3) / 2, (k - 3) / 2)
        rings = np.sqrt(1 - heights**2)[:, None, None] * points
        points = np.column_stack([rings.reshape(-1, k - 1), np.repeat(heights, len(points))])
        weights = np.outer(masses, weights).ravel()
    return points, weights


def uniform_sphere(n, d, rng):
    points = rng.standard_normal((n, d))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def rejection(propose, log_density, n, rng):
    """n draws, from a uniform proposal, of a density that is bounded and not too sharp."""
    top = log_density(propose(100_000)).max() + 0.2
    kept = []
    while sum(map(len, kept)) < n:
        points = propose(100_000)
        kept.append(points[np.log(rng.random(len(points))) < log_density(points) - top])
    return np.concatenate(kept)[:n]


def assert_within(fit, truth, errors=4):
    """Every parameter lies within a few of its standard errors of the truth."""
    for name, value in truth.items():
        gap = np.abs(fit.params[name] - np.asarray(value))
        assert np.all(gap <= errors * fit.stderr[name] + 1e-12), (name, fit.params, fit.stderr)


def assert_same_params(one, other, tolerance=1e-9):
    assert list(one) == list(other)
    for name in one:
        scale = np.abs(other[name]).max()
        np.testing.assert_allclose(one[name], other[name], rtol=0, atol=tolerance * scale)


def run_source(source):
    """The function `estimate` of generated source code."""
    namespace = {}
    exec(source, namespace)
    return namespace["estimate"]
