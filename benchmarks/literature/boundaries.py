"""Densities on orthants and the simplex, where the operator's weight decides the precision."""

import numpy as np
import sympy as sp
from scipy.special import ndtr, ndtri, softmax

import steinman
from steinman import Chart, Model

from .cases import case, symmetric, vector

SWEEPS = 50


def orthant_graph(d):
    """Yu, Drton and Shojaie (2019): a chain of d normal variables, all cut off at zero."""
    x = sp.Matrix(sp.symbols(f"x:{d}", positive=True))
    K = sp.Matrix(d, d, lambda i, j: sp.Symbol(f"K{min(i, j)}_{max(i, j)}", real=True))
    truth = np.eye(d) + 0.3 * (np.eye(d, k=1) + np.eye(d, k=-1))

    def draw(n, rng):
        """Gibbs sampling, with a chain for each row."""
        X = np.ones((n, d))
        for j in np.tile(range(d), SWEEPS):
            mean = X[:, j] - X @ truth[j]
            X[:, j] = mean - ndtri(rng.random(n) * ndtr(mean))
        return X

    return Model(Chart(x), -x.dot(K * x) / 2, {"K": K}), {"K": truth}, draw


@case
def orthant_graphical_model():
    return orthant_graph(3)


@case
def logistic_normal():
    """Aitchison and Shen (1980), in the mean and the precision of the log-ratios."""
    simplex, mean, K = steinman.manifold("simplex", 3), vector("m"), symmetric("K", 3)
    u = simplex.coords
    y = sp.Matrix([sp.log(part / u[3]) for part in u[:3]]) - mean
    log_density = -y.dot(K * y) / 2 - sum(map(sp.log, u))
    model = Model(simplex, log_density, {"m": mean, "K": K}, measure="lebesgue")
    covariance = np.array([[1, 0.4, 0.2], [0.4, 1.5, -0.3], [0.2, -0.3, 0.8]])
    truth = {"m": np.array([0.5, -1, 0]), "K": np.linalg.inv(covariance)}

    def draw(n, rng):
        ratios = rng.multivariate_normal(truth["m"], covariance, n)
        return softmax(np.c_[ratios, np.zeros(n)], axis=1)

    return model, truth, draw


@case
def generalised_dirichlet():
    """Connor and Mosimann (1969): each part takes a beta share of what the earlier ones left."""
    simplex = steinman.manifold("simplex", 3)
    u = simplex.coords
    a, b = (sp.Matrix(sp.symbols(f"{name}:3", positive=True)) for name in "ab")
    left = [1, *(sum(u[k:]) for k in (1, 2, 3))]
    log_density = sum(
        (a[k] - 1) * sp.log(u[k])
        + (b[k] - 1) * sp.log(left[k + 1])
        - (a[k] + b[k] - 1) * sp.log(left[k])
        for k in range(3)
    )
    truth = {"a": np.array([2, 0.8, 3]), "b": np.array([5, 4, 1.5])}

    def draw(n, rng):
        shares = np.c_[rng.beta(truth["a"], truth["b"], (n, 3)), np.ones(n)]
        return shares * np.c_[np.ones(n), np.cumprod(1 - shares[:, :3], axis=1)]

    return Model(simplex, log_density, {"a": a, "b": b}, measure="lebesgue"), truth, draw
