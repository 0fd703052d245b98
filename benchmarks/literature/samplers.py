"""Draws that owe nothing to steinman."""

import numpy as np
from scipy.spatial.transform import Rotation


def sphere(n, rng, d=3):
    points = rng.standard_normal((n, d))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def circle(n, rng):
    return rng.uniform(-np.pi, np.pi, n)


def two_angles(n, rng):
    return rng.uniform(-np.pi, np.pi, (n, 2))


def rotations(n, rng):
    return Rotation.from_quat(sphere(n, rng, 4)).as_matrix()


def frames(n, rng):
    return np.linalg.qr(rng.standard_normal((n, 4, 2))).Q * rng.choice([-1, 1], (n, 1, 2))


def rejection(propose, log_density):
    """A sampler for a bounded density, against the proposal's."""

    def draw(n, rng):
        kept, top = [], log_density(propose(50_000, rng)).max() + 0.1
        while sum(map(len, kept)) < n:
            points = propose(50_000, rng)
            kept.append(points[np.log(rng.random(len(points))) < log_density(points) - top])
        return np.concatenate(kept)[:n]

    return draw


def spherical_cauchy(mu, rho):
    """The Möbius image of uniform points (Kato and McCullagh 2020)."""

    def draw(n, rng):
        shifted = sphere(n, rng, len(mu)) + rho * mu
        return (1 - rho**2) * shifted / (shifted**2).sum(axis=1, keepdims=True) + rho * mu

    return draw


def projected_normal(mean, covariance):
    def draw(n, rng):
        points = rng.multivariate_normal(mean, covariance, n)
        return points / np.linalg.norm(points, axis=1, keepdims=True)

    return draw


def sine_model(mu, kappa, coupling):
    """The last state of n Gibbs chains, whose conditionals are von Mises."""

    def draw(n, rng):
        angles = np.zeros((n, len(mu)))
        for k in list(range(len(mu))) * 100:
            pull = np.sin(angles) @ coupling[k]
            angles[:, k] = rng.vonmises(np.arctan2(pull, kappa[k]), np.hypot(pull, kappa[k]))
        return angles + mu

    return draw
