"""Time maximum likelihood where the normaliser is numerical, in CPU time on one thread.

    python -m benchmarks.numerical_likelihood regression [PATTERN]
    python -m benchmarks.numerical_likelihood chains [PATTERN]
    python -m benchmarks.numerical_likelihood refits

`regression` compares compiled models that state no normaliser with a likelihood and its gradient
written by hand for scipy's BFGS. `chains` times Monte Carlo fits of 1000 rows from a new model.
`refits` times exponential families on several samples of one distribution.
"""

import re
import sys
import time
from functools import partial
from unittest import mock

import numpy as np
import sympy as sp
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.special_euclidean import SpecialEuclidean
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.geometry.stiefel import Stiefel
from scipy import optimize, special

import steinman
from steinman import Model, Sphere, Torus, dot
from steinman._estimation.likelihood.normaliser import KeptRules

from .literature.regressions import fisher

ROWS = 1000


def seconds(work, repeats=1):
    """The least CPU time of some calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def symbols(name, *shape):
    return sp.Matrix(sp.symarray(name, shape, real=True))


def unit(X):
    return X / np.linalg.norm(X, axis=-1, keepdims=True)


def metropolis(log_density, nearest, start, step, rng):
    """The ends of ROWS chains. Isotropic noise and the nearest point make a symmetric proposal."""
    X = np.repeat(np.asarray(start, float)[None], ROWS, axis=0)
    for _ in range(300):
        Y = nearest(X + step * rng.standard_normal(X.shape))
        accepted = log_density(Y) - log_density(X) > -rng.exponential(size=ROWS)
        X[accepted] = Y[accepted]
    return X


def frames(X):
    U, _, Vt = np.linalg.svd(X, full_matrices=False)
    return U @ Vt


def rotations(X):
    R = frames(X)
    R[np.linalg.det(R) < 0] = np.nan  # which is rejected
    return R


def matrix_fisher(space, nearest, strengths, rng):
    manifold, F = steinman.manifold(space), np.eye(*space.shape) * strengths
    X = metropolis(lambda X: (F * X).sum(axis=(1, 2)), nearest, np.eye(*F.shape), 0.2, rng)
    unknown = symbols("F", *F.shape)
    return Model(manifold, dot(unknown, manifold.coords), {"F": unknown}), X, {"F": F}


def complex_watson(rng):
    """Three complex coordinates, with the last of the mode real."""
    sphere, m = Sphere(5), symbols("m", 5)
    x, turned = sphere.coords, sp.Matrix([-m[3], -m[4], 0, m[0], m[1], m[2]])
    model = Model(sphere, dot(m.col_join(sp.zeros(1, 1)), x) ** 2 + dot(turned, x) ** 2, {"m": m})
    a, b = np.array([1.0, 1, 2, 1, -1, 0]), np.array([-1.0, 1, 0, 1, 1, 2])
    X = metropolis(lambda X: (X @ a) ** 2 + (X @ b) ** 2, unit, unit(a), 0.3, rng)
    return model, X, {"m": a[:5]}


def five_spheres(rng):
    """Each is drawn to a direction of its own, and to its neighbour."""
    manifold, M, pull = steinman.Product(*[Sphere(2)] * 5), symbols("M", 5, 3), sp.Symbol("pull")
    x, truth = manifold.coords.reshape(5, 3), 4 * unit(rng.standard_normal((5, 3)))
    model = Model(manifold, dot(M, x) + pull * dot(x[1:, :], x[:-1, :]), {"M": M, "pull": pull})

    def log_density(X):
        return (truth * X).sum(axis=(1, 2)) + (X[:, 1:] * X[:, :-1]).sum(axis=(1, 2))

    X = metropolis(log_density, unit, unit(truth), 0.25, rng)
    return model, X.reshape(ROWS, -1), {"M": truth, "pull": 1}


def pose(n, rng):
    """A matrix Fisher rotation, and a Gaussian position about a point that turns with it."""
    manifold = steinman.manifold(SpecialEuclidean(n))
    R, t = manifold.coords[:n, :n], manifold.coords[:n, n]
    m, arm, precision = symbols("m", n), symbols("arm", n), sp.Symbol("precision", positive=True)
    F = symbols("F", n, n if n > 2 else 1)
    residual = t - m - R * arm
    log_density = dot(F, R[:, : F.cols]) - precision * dot(residual, residual) / 2
    truth = {
        "F": 4 * np.eye(*F.shape).squeeze(),
        "m": np.arange(n),
        "arm": np.ones(n) / 2,
        "precision": 4,
    }
    X = np.repeat(np.eye(n + 1)[None], ROWS, axis=0)
    X[:, :n, :n] = metropolis(
        lambda R: 4 * np.trace(R[..., : F.cols], axis1=1, axis2=2), rotations, np.eye(n), 0.3, rng
    )
    X[:, :n, n] = truth["m"] + X[:, :n, :n] @ truth["arm"] + rng.standard_normal((ROWS, n)) / 2
    return (
        Model(manifold, log_density, {"F": F, "m": m, "arm": arm, "precision": precision}),
        X,
        truth,
    )


def bingham_fisher(rng):
    manifold, F, a = steinman.manifold(Stiefel(4, 2)), symbols("F", 4, 2), symbols("a", 3)
    x, truth = manifold.coords, {"F": 3 * np.eye(4, 2), "a": np.array([2.0, 1, -1])}
    log_density = dot(F, x) + sum(a[i] * (2 * x[i, 0] ** 2 + x[i, 1] ** 2) for i in range(3))

    def by_hand(X):
        return (truth["F"] * X).sum(axis=(1, 2)) + X[:, :3] ** 2 @ [2, 1] @ truth["a"]

    X = metropolis(by_hand, frames, np.eye(4, 2), 0.3, rng)
    return Model(manifold, log_density, {"F": F, "a": a}), X, truth


def angular_gaussian(rng):
    """Chikuse's, in the projector P, with Σ⁻¹ = LLᵀ and the last entry of L held at 1."""
    manifold, w = steinman.manifold(Grassmannian(4, 2)), symbols("w", 9)
    lower = dict(zip(zip(*np.tril_indices(4), strict=True), [*w, 1], strict=True))
    L = sp.Matrix(4, 4, lambda i, j: lower.get((i, j), 0))
    product = L * L.T * manifold.coords
    determinant = (product.trace() ** 2 - dot(product, product.T)) / 2
    roots = np.array([0.5, 0.7, 1.5, 1])
    Q = frames(rng.standard_normal((ROWS, 4, 2)) / roots[:, None])
    truth = np.diag(roots)[np.tril_indices(4)][:9]
    return Model(manifold, -2 * sp.log(determinant), {"w": w}), Q @ Q.mT, {"w": truth}


def torus_graph(rng, size=10):
    """Klein and others (2020), with every pair's four terms. The truth is a chain."""
    x = Torus(size).coords
    pairs = [(i, j) for j in range(size) for i in range(j)]
    angles = [*x, *(x[i] - x[j] for i, j in pairs), *(x[i] + x[j] for i, j in pairs)]
    c, s = symbols("c", len(angles)), symbols("s", len(angles))
    terms = (c[k] * sp.cos(angle) + s[k] * sp.sin(angle) for k, angle in enumerate(angles))
    truth = np.r_[1, np.zeros(size - 1), [j == i + 1 for i, j in pairs], np.zeros(len(pairs))]
    X = rng.vonmises(0, 1, (ROWS, size)).cumsum(axis=1) % (2 * np.pi)
    return Model(Torus(size), sp.Add(*terms), {"c": c, "s": s}), X, {"c": truth, "s": 0 * truth}


CHAINS = {
    "complex Watson": complex_watson,
    "five spheres": five_spheres,
    "pose in SE(3)": lambda rng: pose(3, rng),
    "matrix Fisher on SO(4)": lambda rng: matrix_fisher(
        SpecialOrthogonal(4), rotations, [6, 4, 3, 2], rng
    ),
    "Bingham-vMF on V(4, 2)": bingham_fisher,
    "matrix Langevin on V(10, 3)": lambda rng: matrix_fisher(
        Stiefel(10, 3), frames, [12, 8, 5], rng
    ),
    "angular Gaussian on Gr(4, 2)": angular_gaussian,
    "Gaussian on SE(2)": lambda rng: pose(2, rng),
    "torus graph of 10 angles": torus_graph,
}


def chains(pattern=""):
    print("model | fit, s | errors, s | log-likelihood, s | r.m.s. error, in standard errors")
    for name in filter(re.compile(pattern).search, CHAINS):
        model, X, truth = CHAINS[name](np.random.default_rng(0))
        fitting, fit = seconds(partial(steinman.fit, model, X, method="mle"))
        errors, stderr = seconds(partial(getattr, fit, "stderr"))
        height, _ = seconds(partial(getattr, fit, "log_likelihood"))
        # The sign of the complex Watson's mode is arbitrary.
        z = [(np.abs(fit.params[key]) - np.abs(truth[key])) / stderr[key] for key in truth]
        spread = np.sqrt(np.mean(np.hstack([np.ravel(part) for part in z]) ** 2))
        print(f"{name} | {fitting:.1f} | {errors:.2f} | {height:.1f} | {spread:.2f}", flush=True)


# Each law gives log p in t = mᵀx and q = ‖m‖²: for a model, and by hand with both derivatives.


def von_mises_fisher(t, q):
    r = np.sqrt(q)
    return t + np.log(r / -np.expm1(-2 * r)) - r, 1, (1 / r - 1 / np.tanh(r)) / (2 * r)


def projected_normal(t, q):
    """On the circle."""
    ratio = np.sqrt(np.pi / 2) * special.erfcx(-t / np.sqrt(2))
    return np.log1p(t * ratio) - q / 2, t + ratio / (1 + t * ratio), -0.5


def spherical_cauchy(t, q):
    root = np.sqrt(1 + q)
    return -2 * np.log(root - t), 2 / (root - t), -1 / (root * (root - t))


def draw_cauchy(M, rng):
    """A Möbius map of uniform points."""
    P = M / (1 + np.sqrt(1 + (M**2).sum(axis=1, keepdims=True)))
    shifted = unit(rng.standard_normal(M.shape)) + P
    return (1 - (P**2).sum(axis=1, keepdims=True)) * shifted / (shifted**2).sum(1)[:, None] + P


def mills(t):
    return sp.sqrt(sp.pi / 2) * (1 + sp.erf(t / sp.sqrt(2))) * sp.exp(t**2 / 2)


LAWS = {
    "von Mises-Fisher": (3, lambda t, q: t, von_mises_fisher, fisher),
    "projected normal": (
        2,
        lambda t, q: sp.log(1 + t * mills(t)),
        projected_normal,
        lambda M, rng: unit(M + rng.standard_normal(M.shape)),
    ),
    "spherical Cauchy": (
        3,
        lambda t, q: -2 * sp.log(sp.sqrt(1 + q) - t),
        spherical_cauchy,
        draw_cauchy,
    ),
}


def regression_model(name):
    size, formula, *_ = LAWS[name]
    sphere, a, b, z = Sphere(size - 1), symbols("a", size), symbols("b", size), sp.Symbol("z")
    m = a + z * b
    return Model(sphere, formula(m.dot(sphere.coords), m.dot(m)), {"a": a, "b": b}, covariates=[z])


def regression_rows(name, n, rng):
    size, *_, draw = LAWS[name]
    Z = rng.standard_normal(n)
    return draw(np.array([2, 1, 1.5])[:size] + np.outer(Z, [1, -1.5, 0][:size]), rng), Z


def by_hand(name, X, Z):
    """The coefficients (2, d) by BFGS, from least squares."""
    design = np.column_stack([np.ones(len(Z)), Z])

    def loss(flat):
        M = design @ flat.reshape(2, -1)
        values, in_t, in_q = LAWS[name][2](np.vecdot(M, X), np.vecdot(M, M))
        return -values.mean(), -(design.T @ (in_t * X.T + 2 * in_q * M.T).T).ravel() / len(Z)

    start = np.linalg.lstsq(design, X)[0].ravel()
    return optimize.minimize(loss, start, jac=True, options={"gtol": 1e-7}).x.reshape(2, -1)


def regression(pattern=""):
    print("law | n | first fit, ms | fit, ms | errors, ms | by hand, ms | ratio | difference")
    for name in filter(re.compile(pattern).search, LAWS):
        model = regression_model(name)
        for n in (100, 1000, 100_000):
            X, Z = regression_rows(name, n, np.random.default_rng(n))
            work, repeats = partial(steinman.fit, model, X, covariates=Z, method="mle"), 2
            first, _ = seconds(work)
            ours, fit = seconds(work, repeats)
            errors, _ = seconds(partial(getattr, fit, "stderr"))
            theirs, answer = seconds(partial(by_hand, name, X, Z), repeats)
            gap = np.abs([fit.params["a"], fit.params["b"]] - answer).max()
            times = " | ".join(f"{1000 * t:.1f}" for t in (first, ours, errors, theirs))
            print(f"{name} | {n} | {times} | {ours / theirs:.1f} | {gap:.0e}", flush=True)


def refits():
    print("model | fit and errors with new nodes, ms | with kept nodes, ms")
    rng = np.random.default_rng(0)
    cases = {
        "matrix Fisher on SO(3)": partial(
            matrix_fisher, SpecialOrthogonal(3), rotations, [3, 2, 1]
        ),
        "torus graph of 3 angles": partial(torus_graph, size=3),
    }
    for name, case in cases.items():
        model, samples = case(rng)[0], [case(rng)[1] for _ in range(6)]

        def work(model=model, samples=samples):
            return [steinman.fit(model, X, method="mle").stderr for X in samples]

        with mock.patch.object(KeptRules, "serving", return_value=None):
            new, _ = seconds(work, 2)
        kept, _ = seconds(work, 2)
        print(f"{name} | {1000 * new / len(samples):.0f} | {1000 * kept / len(samples):.0f}")


if __name__ == "__main__":
    {"regression": regression, "chains": chains, "refits": refits}[sys.argv[1]](*sys.argv[2:])
