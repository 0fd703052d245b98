"""Distributions and fits that the tests of the spherical families share."""

import numpy as np
import pytest
from scipy.stats import special_ortho_group

import steinman

NAMES = ["vmf", "watson", "bingham", "kent", "fisher-bingham"]
FAMILIES = [(name, d) for name in NAMES for d in ([3] if name == "kent" else [2, 3, 4])]
METHODS = [(name, method) for name in NAMES for method in steinman.families()[name].methods]
FITS = [(name, d, method) for name, d in FAMILIES for other, method in METHODS if other == name]

ignore_warnings = pytest.mark.filterwarnings("ignore::steinman.SteinmanWarning")


def rotation(d, seed=0):
    return special_ortho_group.rvs(d, random_state=seed)


def example(name, d, strength=1.0, axes=None):
    """A distribution in general position, whose log-density is proportional to `strength`."""
    axes = rotation(d) if axes is None else axes
    A = strength * (axes * np.linspace(0, -4, d)) @ axes.T
    if name == "kent":
        params = dict(zip(("mu", "major", "minor"), axes.T, strict=True))
        return steinman.distribution(name, **params, kappa=8 * strength, beta=2.5 * strength)
    if name == "bingham":
        return steinman.distribution(name, A=A)
    if name == "fisher-bingham":
        return steinman.distribution(name, mu=strength * (2 * axes[:, 0] + axes[:, 1]), A=A / 2)
    return steinman.distribution(name, mu=axes[:, 0], kappa=4 * strength)


def log_density(name, params, X):
    """The unnormalised log-density, as the manual writes it."""
    if name == "vmf":
        return params["kappa"] * X @ params["mu"]
    if name == "watson":
        return params["kappa"] * (X @ params["mu"]) ** 2
    if name == "kent":
        oval = (X @ params["major"]) ** 2 - (X @ params["minor"]) ** 2
        return params["kappa"] * X @ params["mu"] + params["beta"] * oval
    return np.vecdot(X, X @ params["A"] + params.get("mu", 0))


def flat(params):
    return np.concatenate([np.ravel(value) for value in params.values()])


def in_chunks(name, X, cuts, weights=None):
    """An accumulator of X, cut up and merged from the last chunk to the first."""
    total = steinman.accumulator(name, X.shape[1])
    for rows in np.split(np.arange(len(X)), cuts)[::-1]:
        part = steinman.accumulator(name, X.shape[1])
        total.merge(part.update(X[rows], weights=None if weights is None else weights[rows]))
    return total
