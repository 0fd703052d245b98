"""Ordinary fits against ones written by hand: python -m benchmarks.small_fits [CASE ...]

The peer is a likelihood with its gradient, given to scipy's BFGS with a good start. Times are the
least CPU milliseconds of a few runs after a first, so the model is compiled. Each peer must reach
the log-likelihood that `mle` does. Set OMP_NUM_THREADS=1, and install `dirichlet` to compare it.
"""

import argparse
import contextlib
import time
from functools import partial

import numpy as np
import scipy.optimize
import sympy as sp
from scipy.special import digamma, erfcx, gammaln

import steinman
from benchmarks.refusals import CASES

LOG_AREA = np.log(4 * np.pi)


# Each gives the mean log-likelihood and its gradient, in unconstrained parameters.


def kernel(power, scale, v, X):
    """(1 − ‖a‖²)^scale / ‖x − a‖^(2 power), with a = v / √(1 + ‖v‖²)."""
    s = 1 + v @ v
    a = v / np.sqrt(s)
    q = 1 + a @ a - 2 * X @ a
    slope = -2 * power * (a * np.mean(1 / q) - (1 / q) @ X / len(X)) - 2 * scale * a * s
    value = -scale * np.log(s) - power * np.log(q).mean() - LOG_AREA
    return value, (slope - a * (a @ slope)) / np.sqrt(s)


def power_spherical(v, X):
    k = np.linalg.norm(v)
    mu = v / k
    q = 1 + X @ mu
    mean, pull = np.log(q).mean(), (1 / q) @ X / len(X)
    value = k * mean - (k + 2) * np.log(2) - np.log(np.pi / (k + 1))
    return value, pull - mu * (mu @ pull) + mu * (mean - np.log(2) + 1 / (k + 1))


def vmf_rows(M, X):
    k = np.sqrt(np.vecdot(M, M))
    log_z = k + np.log1p(-np.exp(-2 * k)) - np.log(k) + np.log(2 * np.pi)
    return np.vecdot(M, X) - log_z, X - M * ((1 / np.tanh(k) - 1 / k) / k)[..., None]


def vmf(v, X):
    return vmf_rows(v, np.ones(len(X)) @ X / len(X))


def angular_gaussian(v, X):
    L = np.eye(3)
    L[np.tril_indices(3)] = [1, *v]
    Y = X @ L
    q = np.vecdot(Y, Y)
    slope = np.diag(1 / np.diag(L)) - 3 * (X.T / q) @ Y / len(X)
    value = np.log(np.abs(np.diag(L))).sum() - 1.5 * np.log(q).mean() - LOG_AREA
    return value, slope[np.tril_indices(3)][1:]


def esag_precision(v):
    mu, (g, h) = v[:3], v[3:]
    two = np.array([0, -mu[2], mu[1]]) / np.sqrt(mu[1] ** 2 + mu[2] ** 2)
    frame = np.array([np.cross(two, mu) / np.sqrt(mu @ mu), two])
    stretch = np.sqrt(1 + g * g + h * h) - 1
    return np.eye(3) + frame.T @ np.array([[stretch + g, h], [h, stretch - g]]) @ frame


def esag(v, X):
    """The 3 by 3 precision is differentiated by a complex step, which is exact."""
    mu, q = v[:3], np.vecdot(X @ esag_precision(v), X)
    a = X @ mu / np.sqrt(q)
    mills = np.sqrt(np.pi / 2) * erfcx(-a / np.sqrt(2))
    radial = (1 + a * a) * mills + a
    pull = a + 2 * (1 + a * mills) / radial
    in_precision = (X.T * (-(pull * a + 3) / (2 * q))) @ X / len(X)
    slope = [np.vdot(in_precision, esag_precision(v + 1e-30j * e).imag) * 1e30 for e in np.eye(5)]
    slope = np.array(slope) + np.append((pull / np.sqrt(q)) @ X / len(X) - mu, [0, 0])
    value = np.mean(np.log(radial) - 1.5 * np.log(q)) - mu @ mu / 2 - 1.5 * np.log(2 * np.pi)
    return value, slope


def projected_normal(v, X):
    t = X @ v
    mills = np.sqrt(np.pi / 2) * erfcx(-t / np.sqrt(2))
    radial = (1 + t * t) * mills + t
    value = np.log(radial).mean() - v @ v / 2 - 1.5 * np.log(2 * np.pi)
    return value, (t + 2 * (1 + t * mills) / radial) @ X / len(X) - v


def wrapped_normal(v, X):
    angle, sigma = v[0], np.exp(v[1])
    delta = np.arctan2(X @ [-np.sin(angle), np.cos(angle)], X @ [np.cos(angle), np.sin(angle)])
    z = (delta + 2 * np.pi * np.arange(-2, 3)[:, None]) / sigma
    terms = np.exp(-z * z / 2)
    total = terms.sum(axis=0)
    first, second = (np.mean((terms * power).sum(axis=0) / total) for power in (z, z * z))
    value = np.log(total).mean() - np.log(sigma * np.sqrt(2 * np.pi))
    return value, np.array([first / sigma, second - 1])


def dirichlet(v, X):
    alpha, logs = np.exp(v), np.ones(len(X)) @ np.log(X) / len(X)
    value = (alpha - 1) @ logs + gammaln(alpha.sum()) - gammaln(alpha).sum()
    return value, alpha * (logs + digamma(alpha.sum()) - digamma(alpha))


def projected_rows(M, X):
    t = np.vecdot(M, X)
    mills = np.sqrt(np.pi / 2) * erfcx(-t / np.sqrt(2))
    value = np.log1p(t * mills) - np.vecdot(M, M) / 2 - np.log(2 * np.pi)
    return value, X * (t + mills / (1 + t * mills))[:, None] - M


def cauchy_rows(M, X):
    root = np.sqrt(1 + np.vecdot(M, M))
    q = root - np.vecdot(M, X)
    return -2 * np.log(q) - LOG_AREA, -2 * (M / root[:, None] - X) / q[:, None]


def regression(rows, Z, v, X):
    values, slopes = rows(Z @ v.reshape(2, -1), X)
    return values.mean(), (Z.T @ slopes).ravel() / len(X)


def mean_of(X):
    return X.mean(axis=0)


FAMILIES = {
    "spherical-cauchy": (partial(kernel, 2, 2), mean_of),
    "poisson-kernel": (partial(kernel, 1.5, 1), mean_of),
    "power-spherical": (power_spherical, lambda X: 4 * mean_of(X)),
    "vmf": (vmf, lambda X: 3 * mean_of(X)),
    "angular-gaussian": (angular_gaussian, lambda X: np.array([0, 1, 0, 0, 1.0])),
    "esag": (esag, lambda X: np.append(3 * mean_of(X), [0, 0])),
    "projected-normal": (projected_normal, lambda X: 3 * mean_of(X)),
    "wrapped-normal": (wrapped_normal, lambda X: np.array([np.arctan2(*mean_of(X)[::-1]), 0])),
    "dirichlet": (dirichlet, lambda X: np.log(5 * mean_of(X))),
}
REGRESSIONS = {
    "vmf-regression": (vmf_rows, 3),
    "projected-regression": (projected_rows, 2),
    "cauchy-regression": (cauchy_rows, 3),
}


def regression_model(name):
    d = REGRESSIONS[name][1]
    sphere, z = steinman.Sphere(d - 1), sp.Symbol("z", real=True)
    a, b = (sp.Matrix(sp.symbols(f"{letter}:{d}", real=True)) for letter in "ab")
    m = a + b * z
    t, square = m.dot(sphere.coords), m.dot(m)
    if name == "vmf-regression":
        log_p, log_z = t, sp.log(4 * sp.pi * sp.sinh(sp.sqrt(square)) / sp.sqrt(square))
    elif name == "projected-regression":
        mills = sp.sqrt(sp.pi / 2) * sp.exp(t**2 / 2) * (1 + sp.erf(t / sp.sqrt(2)))
        log_p, log_z = sp.log(1 + t * mills), sp.log(2 * sp.pi) + square / 2
    else:
        log_p, log_z = -2 * sp.log(sp.sqrt(1 + square) - t), sp.log(4 * sp.pi)
    return steinman.Model(sphere, log_p, [a, b], covariates=[z], log_normalizer=log_z)


def by_hand(function, start, X):
    """The greatest log-likelihood."""

    def loss(v):
        value, gradient = function(v, X)
        return -value, -gradient

    return -len(X) * scipy.optimize.minimize(loss, start(X), jac=True, tol=1e-7).fun


def timed(functions, repeats):
    """The results, and the least milliseconds. They take turns, so that they meet the same load."""
    results, times = [function() for function in functions], np.empty((repeats, len(functions)))
    for row in times:
        for i, function in enumerate(functions):
            start = time.process_time()
            function()
            row[i] = time.process_time() - start
    return results, 1000 * times.min(axis=0)


def compare(name, n):
    """The peer, and what is timed against it."""
    if name in FAMILIES:
        X = steinman.distribution(name, **CASES[name]).rvs(n, 0)
        fits = {m: partial(steinman.fit, name, X, method=m) for m in ("mle", "stein")}
        if name == "dirichlet":
            with contextlib.suppress(ImportError):
                fits["PyPI's dirichlet"] = partial(__import__("dirichlet").mle, X)
        return partial(by_hand, *FAMILIES[name], X), fits
    (rows, d), rng = REGRESSIONS[name], np.random.default_rng(0)
    Z = np.column_stack([np.ones(n), rng.normal(size=n)])
    X = Z @ np.array([[1, 2, 1.5], [1, -0.5, 0]])[:, :d] + rng.normal(size=(n, d))
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    fit = partial(steinman.fit, regression_model(name), X, covariates=Z[:, 1], method="mle")
    peer = partial(regression, rows, Z), lambda X: np.linalg.lstsq(Z, X)[0].ravel()
    return partial(by_hand, *peer, X), {"mle": fit}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*FAMILIES, *REGRESSIONS])
    parser.add_argument("--rows", type=int, nargs="+", default=[100, 1000, 100_000])
    arguments = parser.parse_args()
    for name in arguments.cases:
        for n in arguments.rows:
            peer, fits = compare(name, n)
            (best, *results), (base, *times) = timed([peer, *fits.values()], 15 if n <= 1000 else 3)
            assert abs(results[0].log_likelihood - best) < 1e-3, (results[0].log_likelihood, best)
            line = f"{name:21} {n:7}  by hand {base:6.1f}"
            for label, spent in zip(fits, times, strict=True):
                line += f"  {label} {spent:7.1f} ({spent / base:4.1f} x)"
            print(line, flush=True)


if __name__ == "__main__":
    main()
