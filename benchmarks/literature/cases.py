"""Each case is a function that gives a model, its true parameters and a sampler."""

import numpy as np
import sympy as sp
from scipy import stats
from scipy.spatial.transform import Rotation

import steinman
from steinman import Chart, LevelSet, Model, Product, Sphere, Torus, dot

from . import samplers
from .samplers import rejection

CASES = {}

S2, CIRCLE = Sphere(2), Torus(1)
x, (theta,) = S2.coords, CIRCLE.coords
mu = sp.MatrixSymbol("mu", 3, 1)
kappa = sp.Symbol("kappa", positive=True)
m, rho, psi, lam, nu = sp.symbols("m rho psi lambda nu", real=True)
MU = np.array([2, -1, 2]) / 3
TURN = Rotation.from_rotvec([0.4, -1.1, 0.7]).as_matrix()


def case(function):
    CASES[function.__name__.replace("_", "-")] = function
    return function


def vector(name, size=3):
    return sp.Matrix(sp.symbols(f"{name}:{size}", real=True))


def symmetric(name, size):
    return sp.Matrix(size, size, lambda i, j: sp.Symbol(f"{name}{min(i, j)}{max(i, j)}", real=True))


def space(module, name, *args):
    geometry = __import__(f"geomstats.geometry.{module}", fromlist=[name])
    return steinman.manifold(getattr(geometry, name)(*args))


def about_mu(log_density, params, truth, **options):
    """A density on the ordinary sphere in t = μᵀx."""
    t = sp.Symbol("t")
    model = Model(S2, log_density(dot(mu, x)), [mu, *params], domains={mu: S2}, **options)
    profile = sp.lambdify(t, log_density(t).subs({p: truth[str(p)] for p in params}))
    return model, {"mu": MU, **truth}, rejection(samplers.sphere, lambda X: profile(X @ MU))


def on_angles(manifold, density, truth, **options):
    """`truth` maps each symbol to its value."""
    model = Model(manifold, density=density, params=list(truth), **options)
    values = sp.lambdify(list(manifold.coords), sp.log(density.subs(truth)))
    propose = samplers.circle if manifold.dim == 1 else samplers.two_angles
    draw = rejection(propose, lambda X: values(*X.reshape(len(X), -1).T))
    return model, {str(symbol): value for symbol, value in truth.items()}, draw


# The sphere


@case
def angular_gaussian():
    Sigma, truth = sp.MatrixSymbol("Sigma", 3, 3), np.diag([2, 0.7, 0.3])
    model = Model(
        S2,
        density=dot(x, Sigma.inv() * x) ** -sp.Rational(3, 2),
        params=[Sigma],
        domains={Sigma: space("spd_matrices", "SPDMatrices", 3)},
        constraints=[sp.trace(Sigma) - 3],
    )
    return model, {"Sigma": truth}, samplers.projected_normal(np.zeros(3), truth)


@case
def angular_gaussian_in_scalars():
    Sigma, truth = symmetric("Sigma", 3), np.diag([2, 0.7, 0.3])
    log_density = -sp.Rational(3, 2) * sp.log(x.dot(Sigma.inv(method="ADJ") * x))
    model = Model(S2, log_density, [Sigma], constraints=[Sigma.trace() - 3])
    return model, {"Sigma": truth}, samplers.projected_normal(np.zeros(3), truth)


@case
def esag():
    """Paine, Preston, Tsagris and Wood (2018)."""
    v, gamma = vector("mu"), vector("gamma", 2)
    length, across = sp.sqrt(v.dot(v)), sp.sqrt(v[1] ** 2 + v[2] ** 2)
    one = sp.Matrix([-(across**2), v[0] * v[1], v[0] * v[2]]) / (across * length)
    two = sp.Matrix([0, -v[2], v[1]]) / across
    precision = (
        sp.eye(3)
        + gamma[0] * (one * one.T - two * two.T)
        + gamma[1] * (one * two.T + two * one.T)
        + (sp.sqrt(gamma.dot(gamma) + 1) - 1) * (one * one.T + two * two.T)
    )
    q = x.dot(precision * x)
    alpha = v.dot(x) / sp.sqrt(q)
    cdf, pdf = (1 + sp.erf(alpha / sp.sqrt(2))) / 2, sp.exp(-(alpha**2) / 2) / sp.sqrt(2 * sp.pi)
    density = q ** -sp.Rational(3, 2) * sp.exp(alpha**2 / 2) * ((1 + alpha**2) * cdf + alpha * pdf)
    values = dict(zip([*v, *gamma], [*(3 * MU), 0.5, 0.3], strict=True))
    covariance = np.linalg.inv(np.array(precision.xreplace(values), dtype=float))
    truth = {"mu": 3 * MU, "gamma": [0.5, 0.3]}
    model = Model(S2, density=density, params=[v, gamma])
    return model, truth, samplers.projected_normal(3 * MU, covariance)


@case
def two_von_mises_fisher():
    a, b, p = vector("a"), vector("b"), sp.Symbol("p", real=True)
    k, h = sp.symbols("k h", positive=True)
    first, second = (c / sp.sinh(c) * sp.exp(c * v.dot(x)) for c, v in ((k, a), (h, b)))
    model = Model(
        S2,
        density=p * first + (1 - p) * second,
        params=[p, a, k, b, h],
        constraints=[a.dot(a) - 1, b.dot(b) - 1],
    )
    other = np.array([0, 0, 1.0])

    def draw(n, rng):
        sharp, broad = (stats.vonmises_fisher(*c).rvs(n, rng) for c in ((MU, 20), (other, 8)))
        return np.where(rng.random((n, 1)) < 0.3, sharp, broad)

    truth = {"p": 0.3, "a": MU, "k": 20, "b": other, "h": 8}
    return model, [truth, {"p": 0.7, "a": other, "k": 8, "b": MU, "h": 20}], draw


def cauchy_for_every_d():
    d = sp.Symbol("d", integer=True, positive=True)
    sphere, v = Sphere(d - 1), sp.MatrixSymbol("mu", d, 1)
    return Model(
        sphere,
        -(d - 1) * sp.log(1 + rho**2 - 2 * rho * dot(v, sphere.coords)),
        params=[v, rho],
        domains={v: sphere, rho: sp.Interval.Ropen(0, 1)},
    )


def cauchy_in_scalars(d):
    sphere, v = Sphere(d - 1), vector("mu", d)
    log_density = -(d - 1) * sp.log(1 + rho**2 - 2 * rho * v.dot(sphere.coords))
    return Model(sphere, log_density, [v, rho], constraints=[v.dot(v) - 1])


@case
def spherical_cauchy():
    return cauchy_for_every_d(), {"mu": MU, "rho": 0.7}, samplers.spherical_cauchy(MU, 0.7)


@case
def spherical_cauchy_in_ten_scalars():
    centre = np.arange(10) / np.linalg.norm(np.arange(10))
    return cauchy_in_scalars(10), {"mu": centre, "rho": 0.7}, samplers.spherical_cauchy(centre, 0.7)


@case
def purkayastha():
    return about_mu(lambda t: -kappa * sp.acos(t), [kappa], {"kappa": 3})


@case
def power_spherical():
    return about_mu(lambda t: kappa * sp.log(1 + t), [kappa], {"kappa": 8})


@case
def power_spherical_near_its_zero():
    return about_mu(lambda t: kappa * sp.log(1 + t), [kappa], {"kappa": 1})


@case
def bingham_mardia():
    return about_mu(lambda t: -kappa * (t - nu) ** 2, [kappa, nu], {"kappa": 20, "nu": 0.5})


@case
def kent():
    G, beta = sp.MatrixSymbol("G", 3, 3), sp.Symbol("beta", positive=True)
    y = G.T * x
    model = Model(
        S2,
        kappa * y[0, 0] + beta * (y[1, 0] ** 2 - y[2, 0] ** 2),
        [G, kappa, beta],
        domains={G: space("special_orthogonal", "SpecialOrthogonal", 3)},
    )
    draw = rejection(
        samplers.sphere, lambda X: X @ TURN @ [10, 0, 0] + (X @ TURN) ** 2 @ [0, 3, -3]
    )
    return model, [{"G": TURN * s, "kappa": 10, "beta": 3} for s in (1, [1, -1, -1])], draw


# The circle and the torus


@case
def cardioid():
    return on_angles(CIRCLE, 1 + 2 * rho * sp.cos(theta - m), {m: 1.0, rho: 0.45})


@case
def sine_skewed_von_mises():
    density = sp.exp(kappa * sp.cos(theta - m)) * (1 + lam * sp.sin(theta - m))
    return on_angles(CIRCLE, density, {m: 1.0, kappa: 1.0, lam: 0.8})


@case
def jones_pewsey():
    density = (sp.cosh(kappa * psi) + sp.sinh(kappa * psi) * sp.cos(theta - m)) ** (1 / psi)
    return on_angles(CIRCLE, density, {m: -2.0, kappa: 2.0, psi: -0.5})


@case
def kato_jones():
    """Kato and Jones (2015)."""
    gamma, u = sp.Symbol("gamma", positive=True), theta - m
    density = 1 + 2 * gamma * (sp.cos(u) - rho * sp.cos(lam)) / (
        1 + rho**2 - 2 * rho * sp.cos(u - lam)
    )
    return on_angles(CIRCLE, density, {m: 1.0, gamma: 0.5, rho: 0.5, lam: 0.6})


@case
def two_von_mises():
    a, b, p = sp.symbols("a b p", real=True)
    k, h = sp.symbols("k h", positive=True)
    first, second = (sp.exp(c * sp.cos(theta - v)) / sp.besseli(0, c) for c, v in ((k, a), (h, b)))
    values = {p: 0.3, a: 0.0, k: 6.0, b: 2.0, h: 3.0}
    model, truth, draw = on_angles(CIRCLE, p * first + (1 - p) * second, values)
    return model, [truth, {"p": 0.7, "a": 2.0, "k": 3.0, "b": 0.0, "h": 6.0}], draw


@case
def generalised_von_mises():
    h = sp.Symbol("h", positive=True)
    density = sp.exp(kappa * sp.cos(theta - m) + h * sp.cos(2 * (theta - nu)))
    model, truth, draw = on_angles(CIRCLE, density, {m: 1.0, kappa: 1.0, nu: 0.4, h: 0.8})
    return model, [truth, truth | {"nu": 0.4 - np.pi}], draw


def bivariate(coupling):
    torus, h = Torus(2), sp.Symbol("h", positive=True)
    u, v = torus.coords[0] - m, torus.coords[1] - nu
    density = sp.exp(kappa * sp.cos(u) + h * sp.cos(v) + lam * coupling(u, v))
    return on_angles(torus, density, {m: 1.0, nu: -2.0, kappa: 2.0, h: 3.0, lam: 1.0})


@case
def bivariate_sine():
    return bivariate(lambda u, v: sp.sin(u) * sp.sin(v))


@case
def bivariate_cosine():
    return bivariate(lambda u, v: -sp.cos(u - v))


@case
def sine_model_of_five_angles():
    torus, centres, kappas = Torus(5), vector("mu", 5), vector("kappa", 5)
    Lambda = symmetric("Lambda", 5) - sp.diag(*symmetric("Lambda", 5).diagonal())
    u = torus.coords - centres
    sines = u.applyfunc(sp.sin)
    log_density = kappas.dot(u.applyfunc(sp.cos)) + sines.dot(Lambda * sines) / 2
    coupling = np.triu(np.random.default_rng(0).uniform(-1, 1, (5, 5)), 1)
    truth = {
        "mu": np.linspace(-2.5, 2.5, 5),
        "kappa": np.linspace(2, 4, 5),
        "Lambda": coupling + coupling.T,
    }
    model = Model(torus, log_density, [centres, kappas, Lambda])
    return model, truth, samplers.sine_model(*truth.values())


# The cylinder


@case
def mardia_sutton():
    y, sigma = sp.Symbol("y", real=True), sp.Symbol("sigma", positive=True)
    level, a, b = sp.symbols("level a b", real=True)
    mean = level + a * (sp.cos(theta) - sp.cos(m)) + b * (sp.sin(theta) - sp.sin(m))
    log_density = kappa * sp.cos(theta - m) - (y - mean) ** 2 / (2 * sigma**2)

    def draw(n, rng):
        t = rng.vonmises(1, 2, n)
        return np.c_[t, rng.normal(10 + np.cos(t) - np.cos(1) - 0.5 * (np.sin(t) - np.sin(1)), 2)]

    model = Model(Product(CIRCLE, Chart([y])), log_density, [m, kappa, level, a, b, sigma])
    return model, {"m": 1, "kappa": 2, "level": 10, "a": 1, "b": -0.5, "sigma": 2}, draw


@case
def abe_ley():
    r, alpha, beta = sp.symbols("r alpha beta", positive=True)
    rate = 1 - sp.tanh(kappa) * sp.cos(theta - m)
    density = (
        (1 + lam * sp.sin(theta - m)) * r ** (alpha - 1) * sp.exp(-((beta * r) ** alpha) * rate)
    )
    angles = rejection(
        samplers.circle, lambda t: np.log((1 + 0.4 * np.sin(t)) / (1 - np.tanh(1) * np.cos(t)))
    )

    def draw(n, rng):
        t = angles(n, rng)
        return np.c_[t + 1, rng.weibull(2, n) / (0.5 * np.sqrt(1 - np.tanh(1) * np.cos(t)))]

    model = Model(Product(CIRCLE, Chart([r])), density=density, params=[m, kappa, lam, alpha, beta])
    return model, {"m": 1, "kappa": 1, "lambda": 0.4, "alpha": 2, "beta": 0.5}, draw


# Matrices, the simplex and hyperbolic space


@case
def cayley():
    group, S = space("special_orthogonal", "SpecialOrthogonal", 3), sp.MatrixSymbol("S", 3, 3)
    density = (1 + sp.trace(S.T * group.coords)) ** kappa
    draw = rejection(samplers.rotations, lambda R: 4 * np.log1p((TURN * R).sum(axis=(1, 2))))
    model = Model(group, density=density, params=[S, kappa], domains={S: group})
    return model, {"S": TURN, "kappa": 4}, draw


@case
def matrix_fisher():
    group, F = space("special_orthogonal", "SpecialOrthogonal", 3), sp.MatrixSymbol("F", 3, 3)
    truth = TURN * [3, 2, 1]
    draw = rejection(samplers.rotations, lambda R: (truth * R).sum(axis=(1, 2)))
    return Model(group, dot(F, group.coords), [F]), {"F": truth}, draw


@case
def matrix_bingham():
    stiefel, A = space("stiefel", "Stiefel", 4, 2), symmetric("A", 4)
    A[3, 3], X, truth = 0, stiefel.coords, np.diag([3.0, 2, 1, 0])
    draw = rejection(samplers.frames, lambda Y: (Y * (truth @ Y)).sum(axis=(1, 2)))
    return Model(stiefel, sp.trace(X.T * A * X), [A]), {"A": truth}, draw


def wishart(scale):
    size = len(scale)
    cone, V = space("spd_matrices", "SPDMatrices", size), sp.MatrixSymbol("V", size, size)
    W = cone.coords
    density = W.det() ** ((nu - size - 1) / 2) * sp.exp(-sp.trace(V.inv() * W) / 2)
    model = Model(cone, density=density, params=[nu, V], domains={V: cone}, measure="lebesgue")
    return model, {"nu": 7, "V": scale}, stats.wishart(7, scale).rvs


@case
def wishart_2():
    return wishart(np.array([[2, 0.5], [0.5, 1]]))


@case
def wishart_3():
    return wishart(np.array([[2, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 0.5]]))


@case
def ppi_with_zeros():
    """Scealy and Wood (2023), seen through counts out of 2000."""
    u, A, beta = vector("u"), sp.diag(symmetric("A", 2), 0), vector("beta")
    density = sp.exp(u.dot(A * u)) * sp.Mul(*map(sp.Pow, u, beta))
    truth = {"A": np.array([[-2, 1, 0], [1, -3, 0], [0, 0, 0]]), "beta": np.array([-0.7, -0.5, 0])}
    shares = rejection(
        lambda n, rng: rng.dirichlet(truth["beta"] + 1, n),
        lambda U: (U @ truth["A"] * U).sum(axis=1),
    )
    model = Model(LevelSet(sum(u) - 1, u).restrict(*u), density=density, params=[A, beta])
    return model, truth, lambda n, rng: rng.multinomial(2000, shares(n, rng)) / 2000


@case
def hyperboloid():
    plane = space("hyperboloid", "Hyperboloid", 2)
    model = Model(
        plane, kappa * dot(mu, sp.diag(-1, 1, 1) * plane.coords), [mu, kappa], domains={mu: plane}
    )
    boost = np.array([[1.25, 0.75, 0], [0.75, 1.25, 0], [0, 0, 1]])

    def draw(n, rng):
        height, turn = 1 + rng.exponential(1 / 3, n), samplers.circle(n, rng)
        radius = np.sqrt(height**2 - 1)
        return np.c_[height, radius * np.cos(turn), radius * np.sin(turn)] @ boost

    return model, {"mu": boost[0], "kappa": 3}, draw
