"""The ten short families, against their textbook densities, scipy and published answers."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from scipy.spatial.transform import Rotation

import steinman
from helpers import assert_within, sphere_rule, uniform_sphere


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def log_area(d):
    return np.log(2) + d / 2 * np.log(np.pi) - special.gammaln(d / 2)


def on_circle(angles):
    return np.column_stack([np.cos(angles), np.sin(angles)])


def agrees(family, params, points, expected, tolerance=1e-7):
    found = steinman.distribution(family, params).logpdf(points)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("d", [2, 3, 10, 768])
def test_textbook_normalisers_in_any_dimension(d, rng):
    X, mu, rho, kappa = uniform_sphere(20, d, rng), uniform_sphere(1, d, rng)[0], 0.7, 5.5
    t, half = X @ mu, (d - 1) / 2
    gap = np.log(1 + rho**2 - 2 * rho * t)
    cauchy = (d - 1) * (np.log(1 - rho**2) - gap) - log_area(d)
    agrees("spherical-cauchy", {"mu": mu, "rho": rho}, X, cauchy)
    poisson = np.log(1 - rho**2) - d / 2 * gap - log_area(d)
    agrees("poisson-kernel", {"mu": mu, "rho": rho}, X, poisson)
    power = kappa * np.log1p(t) - (kappa + 2 * half) * np.log(2) - half * np.log(np.pi)
    power += special.gammaln(kappa + 2 * half) - special.gammaln(kappa + half)
    agrees("power-spherical", {"mu": mu, "kappa": kappa}, X, power)


@pytest.mark.parametrize("family", ["spherical-cauchy", "poisson-kernel"])
def test_on_the_circle_it_is_scipy_s_wrapped_cauchy(family):
    peer = stats.wrapcauchy(0.6)
    angles = peer.rvs(1000, random_state=0)
    agrees(family, {"mu": [1, 0], "rho": 0.6}, on_circle(angles), peer.logpdf(angles))
    assert_within(steinman.fit(family, on_circle(angles)), {"mu": [1, 0], "rho": 0.6})
    x, y = steinman.distribution(family, mu=[1, 0], rho=0.6).rvs(3000, random_state=0).T
    assert stats.kstest(np.arctan2(y, x) % (2 * np.pi), peer.cdf).pvalue > 0.001


@pytest.mark.parametrize("psi", [-1.5, -0.3, 0.8])
def test_jones_pewsey_has_its_normaliser_on_the_sphere(psi, rng):
    X, kappa, power = uniform_sphere(20, 3, rng), 2.0, 1 / psi + 1
    total = 4 * np.pi * np.sinh(kappa * psi * power) / (power * np.sinh(kappa * psi))
    expected = np.log(np.cosh(kappa * psi) + np.sinh(kappa * psi) * X[:, 2]) / psi - np.log(total)
    agrees("jones-pewsey", {"mu": [0, 0, 1], "kappa": kappa, "psi": psi}, X, expected)


def test_jones_pewsey_is_von_mises_fisher_at_zero(rng):
    X, params = uniform_sphere(20, 4, rng), {"mu": [0, 0, 0, 1], "kappa": 7}
    agrees("jones-pewsey", params | {"psi": 0}, X, stats.vonmises_fisher(**params).logpdf(X))


def projected(normal, X):
    """The density of a normal vector's direction, by integrating along each ray."""
    d = X.shape[1]
    along = (integrate.quad(lambda r, x=x: r ** (d - 1) * normal.pdf(r * x), 0, 40)[0] for x in X)
    return np.log(list(along))


def test_the_angular_gaussian_is_a_projected_normal(rng):
    Sigma = np.array([[2, 0.4, 0], [0.4, 0.7, -0.1], [0, -0.1, 0.3]])
    normal = stats.multivariate_normal(cov=Sigma)
    X = normal.rvs(1000, rng)
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    agrees("angular-gaussian", {"Sigma": Sigma}, X[:5], projected(normal, X[:5]))
    assert_within(steinman.fit("angular-gaussian", X), {"Sigma": Sigma})


def test_esag_is_a_projected_normal(rng):
    """V⁻¹ is equation 18 of Paine, Preston, Tsagris and Wood (2018)."""
    mu, (g1, g2) = np.array([2.0, -1, 1.5]), (0.6, -0.4)
    across = np.hypot(mu[1], mu[2])
    a = np.array([-(across**2), mu[0] * mu[1], mu[0] * mu[2]]) / across / np.linalg.norm(mu)
    b = np.array([0, -mu[2], mu[1]]) / across
    aa, bb, ab = np.outer(a, a), np.outer(b, b), np.outer(a, b) + np.outer(b, a)
    precision = np.eye(3) + g1 * (aa - bb) + g2 * ab + (np.sqrt(g1**2 + g2**2 + 1) - 1) * (aa + bb)
    normal = stats.multivariate_normal(mu, np.linalg.inv(precision))
    X = normal.rvs(1000, rng)
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    truth = {"mu": mu, "gamma": [g1, g2]}
    agrees("esag", truth, X[:5], projected(normal, X[:5]))
    assert_within(steinman.fit("esag", X), truth)


def test_the_sine_model_has_singh_s_series(rng):
    mu, kappa, coupling, m = np.array([1, -2]), np.array([3, 1.5]), 2.5, np.arange(60)
    terms = special.binom(2 * m, m) * (coupling**2 / (4 * kappa.prod())) ** m
    total = 4 * np.pi**2 * terms @ special.iv(m[:, None], kappa).prod(axis=1)
    X = rng.uniform(-np.pi, np.pi, (20, 2))
    expected = np.cos(X - mu) @ kappa + coupling * np.sin(X - mu).prod(axis=1) - np.log(total)
    agrees("sine", {"mu": mu, "kappa": kappa, "Lambda": [[0, 2.5], [2.5, 0]]}, X, expected)


def test_matrix_fisher_has_its_normaliser_of_bessel_functions(rng):
    """The mean of exp(tr FᵀR) over uniform rotations is one integral, in F's singular values."""
    s, (U, V) = [6.0, 3.0, -1.0], Rotation.random(2, rng).as_matrix()
    F, R = U * s @ V.T, Rotation.random(20, rng).as_matrix()

    def integrand(u):
        bessels = special.i0((s[0] - s[1]) * (1 - u) / 2) * special.i0((s[0] + s[1]) * (1 + u) / 2)
        return bessels * np.exp(s[2] * u) / 2

    uniform = steinman.distribution("matrix-fisher", F=np.zeros((3, 3))).logpdf(R)
    expected = (F * R).sum(axis=(1, 2)) - np.log(integrate.quad(integrand, -1, 1)[0])
    agrees("matrix-fisher", {"F": F}, R, uniform + expected, 1e-6)


def test_dirichlet_is_scipy_s(rng):
    alpha = np.array([0.6, 2, 5, 1])
    X = rng.dirichlet(alpha, 500)
    agrees("dirichlet", {"alpha": alpha}, X, stats.dirichlet(alpha).logpdf(X.T))
    assert_within(steinman.fit("dirichlet", X), {"alpha": alpha})
    logs = np.log(X).mean(axis=0)
    best = optimize.fsolve(lambda a: special.digamma(a) - special.digamma(a.sum()) - logs, alpha)
    assert steinman.fit("dirichlet", X, method="mle").params["alpha"] == pytest.approx(best, 1e-5)


def test_ppi_is_a_tilted_dirichlet(rng):
    """With u = x², the simplex is an octant, and whole even powers make the integrand smooth."""
    A, beta = np.array([[-6.0, 2, 0], [2, -4, 0], [0, 0, 0]]), np.array([0.5, 1.5, -0.5])
    points, weights = sphere_rule(3, 40)
    u = points**2
    total = weights @ (np.exp((u @ A * u).sum(axis=1)) * (u ** (beta + 0.5)).prod(axis=1)) / 2
    X = rng.dirichlet(beta + 1, 20)
    expected = (X @ A * X).sum(axis=1) + np.log(X) @ beta - np.log(total)
    agrees("ppi", {"A": A, "beta": beta}, X, expected, 1e-6)


@pytest.mark.parametrize("family", ["dirichlet", "ppi"])
def test_zeros_count_as_their_limits(family, rng):
    X = rng.dirichlet([0.2, 0.5, 3], 1000)
    X[X < 1e-7] = 0
    X /= X.sum(axis=1, keepdims=True)
    assert (X == 0).sum() > 20
    truth = {"alpha": [0.2, 0.5, 3]} if family == "dirichlet" else {"beta": [-0.8, -0.5, 2]}
    assert_within(steinman.fit(family, X), truth)
    X[0] = [0.5, 0.5, 0]  # the density is zero here, and infinite at the other zeros
    assert "No log-likelihood" in steinman.fit(family, X).summary()
    with pytest.raises(steinman.EstimationError, match=r"[Rr]ow"):
        steinman.fit(family, X, method="mle")
