"""Draws and Monte Carlo normalisers, against known laws."""

from math import lgamma, log, pi

import numpy as np
import pytest
import sympy as sp
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.geometry.stiefel import Stiefel
from scipy import special, stats

from integration.densities import target
from steinman import EstimationError, InputError, LevelSet, Product, Sphere, SteinmanWarning, Torus
from steinman._integration.integrals import log_normalizer, sample
from steinman._integration.monte_carlo import SMCSampler, estimate_log_normalizer

S2 = Sphere(2)
MU = np.array([2, 3, 6]) / 7
y = sp.symbols("y:5", real=True)
# With some twenty tests, a correct sampler fails one for about one seed in five hundred.
LEVEL = 1e-4


def along(x):
    return np.dot(MU, list(x))


def log_vmf(d, kappa):
    order = d / 2 - 1
    return d / 2 * log(2 * pi) + kappa + log(special.ive(order, kappa)) - order * log(kappa)


def dirichlet(*alpha):
    symbols = y[: len(alpha)]
    simplex = LevelSet(sum(symbols) - 1, symbols).restrict(*symbols)
    return target(simplex, lambda x: np.dot(np.array(alpha) - 1, [sp.log(s) for s in x]))


def wishart(n, df):
    return target(SPDMatrices(n), lambda x: df * sp.log(x.det()) / 2 - x.trace() / 2)


# name: (target, a statistic of the draws, its law)
LAWS = {
    "sharp vmf": (
        lambda: target(S2, lambda x: 1e6 * along(x)),
        lambda x: 1e6 * (1 - x @ MU),
        stats.expon(),
    ),
    "slanted cap": (
        lambda: target(S2.restrict(along(S2.coords) > 0.5), lambda x: -4 * along(x)),
        lambda x: 4 * (x @ MU - 0.5),
        stats.truncexpon(2),
    ),
    "poles at a boundary": (
        lambda: dirichlet(0.5, 2, 0.5),
        lambda x: x[:, 0],
        stats.beta(0.5, 2.5),
    ),
    "2×2 Wishart": (lambda: wishart(2, 5), lambda x: x[:, 3], stats.chi2(5)),
    "two circles": (
        lambda: target(LevelSet([sum(s**2 for s in y[:3]) - 2, y[2] ** 2 - 1], y[:3]), lambda _: 0),
        lambda x: x[:, 0] + x[:, 1] * x[:, 2],
        stats.arcsine(-np.sqrt(2), 2 * np.sqrt(2)),
    ),
    "five angles": (
        lambda: target(Torus(5), lambda x: sum(2 * sp.cos(s) for s in x)),
        lambda x: x[:, 2],
        stats.vonmises(2),
    ),
    "tilted five-sphere": (
        lambda: target(Sphere(5), lambda x: 4 * sp.log(1 + x[0])),
        lambda x: (1 + x[:, 0]) / 2,
        stats.beta(6.5, 2.5),
    ),
    "frames": (
        lambda: target(Stiefel(4, 2), lambda x: 4 * sp.log(1 + x[0, 1])),
        lambda x: (1 + x[:, 1]) / 2,
        stats.beta(5.5, 1.5),
    ),
    "3×3 Wishart": (lambda: wishart(3, 8), lambda x: x[:, 0] + x[:, 4] + x[:, 8], stats.chi2(24)),
    "five shares": (lambda: dirichlet(2, 3, 2, 4, 2), lambda x: x[:, 1], stats.beta(3, 10)),
    "distant gaussian": (
        lambda: target(
            Euclidean(4), lambda x: -((x[0] - 1e3) ** 2 + 1e4 * x[1:, 0].norm() ** 2) / 2
        ),
        lambda x: x[:, 0],
        stats.norm(1e3),
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_draws_follow_the_law(name):
    build, statistic, law = LAWS[name]
    density = build()
    size = 20000 if density.manifold.dim <= 3 else 3000
    points = sample(density, size, np.random.default_rng(0))
    assert points.shape == (size, density.manifold._size)
    np.testing.assert_allclose(density.manifold._conform(points), points, rtol=1e-13, atol=1e-13)
    assert stats.kstest(statistic(points), law.cdf).pvalue > LEVEL


def test_against_scipys_von_mises_fisher():
    rng = np.random.default_rng(1)
    ours = sample(target(S2, lambda x: 5 * along(x)), 20000, rng)
    theirs = stats.vonmises_fisher(MU, 5).rvs(20000, random_state=rng)
    assert stats.ks_2samp(ours, theirs).pvalue.min() > LEVEL


def test_separated_modes_get_their_mass():
    density = target(S2, lambda x: 1e4 * along(x) ** 2 + along(x) / 2)
    points = sample(density, 20000, np.random.default_rng(2))
    assert stats.binomtest(int((points @ MU > 0).sum()), 20000, special.expit(1)).pvalue > LEVEL


def test_chains_that_do_not_mix_warn_and_still_weigh_the_modes():
    density = target(Torus(4), lambda x: 30 * sp.cos(x[0]) ** 2 + sp.cos(x[0]) / 2)
    with pytest.warns(SteinmanWarning, match="did not mix"):
        points = sample(density, 1536, np.random.default_rng(3))
    shares = (np.cos(points[:, 0]) > 0).reshape(16, -1).mean(axis=1)
    assert abs(shares.mean() - special.expit(1)) < 4 * stats.sem(shares) < 0.15


@pytest.mark.parametrize("dim", [1, 4])
@pytest.mark.parametrize("size", [0, 1, 7])
def test_few_draws_are_reproducible(dim, size):
    density = target(Torus(dim), lambda x: sp.cos(x[0]))
    first, second = (sample(density, size, np.random.default_rng(4)) for _ in range(2))
    assert first.shape == (size, dim)
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (lambda: target(Sphere(5), lambda x: 6e5 * x[0] + 8e5 * x[1]), log_vmf(6, 1e6)),
        (
            lambda: target(Sphere(5).restrict(Sphere(5).coords[1]), lambda x: 5 * x[0]),
            log_vmf(6, 5) - log(2),
        ),
        (lambda: target(LevelSet(sum(s**2 for s in y) - 1, y), lambda x: x[0]), log_vmf(5, 1)),
        (
            lambda: target(Product(S2, Euclidean(2)), lambda x: 3 * x[0] - x[3] ** 2 - x[4] ** 2),
            log_vmf(3, 3) + log(pi),
        ),
        (
            lambda: target(Hyperboloid(4), lambda x: -10 * x[0]),
            log(2 * (2 * pi / 10) ** 1.5 * special.kv(1.5, 10)),
        ),
        (lambda: dirichlet(3, 3, 3, 3, 3), log(5) / 2 + 5 * lgamma(3) - lgamma(15)),
    ],
    ids=["sharp", "half", "level set", "product", "hyperboloid", "simplex"],
)
def test_monte_carlo_normaliser(build, expected):
    value, error = log_normalizer(build())
    assert abs(value - expected) < 4 * error < 0.1


def test_a_ridge_too_thin_for_tempering_is_refused():
    ridge = target(S2, lambda x: -1e10 * (x[0] - x[1]) ** 2 + 1e3 * x[2])
    with np.errstate(all="ignore"), pytest.raises(EstimationError, match="very thin ridge"):
        estimate_log_normalizer(ridge, np.random.default_rng(0))


@pytest.mark.filterwarnings("ignore::steinman.SteinmanWarning")
def test_a_ridge_too_thin_for_bridge_sampling_is_refused():
    ridge = target(Euclidean(2), lambda x: -1e12 * (x[0] - x[1]) ** 2 - x[0] ** 2)
    with np.errstate(all="ignore"), pytest.raises(EstimationError, match="very thin ridge"):
        estimate_log_normalizer(ridge, np.random.default_rng(0))


def test_standard_errors_match_the_scatter():
    density = target(Torus(4), lambda x: -3 * sum(sp.cos(s) for s in x))
    expected = 4 * log(2 * pi * special.i0(3))
    bridged, tempered = [], []
    with np.errstate(all="ignore"):
        for seed in range(20):
            value, error = estimate_log_normalizer(density, np.random.default_rng(seed))
            bridged.append((value - expected) / error)
            estimates = SMCSampler(density, np.random.default_rng(seed)).log_estimates
            ratios = np.exp(estimates - expected)
            tempered.append((ratios.mean() - 1) / stats.sem(ratios))
    for scores in (bridged, tempered):
        assert stats.kstest(scores, stats.t(15).cdf).pvalue > LEVEL
        assert 0.5 < np.std(scores) < 1.7  # three standard errors of a deviation from 20 values


@pytest.mark.parametrize(
    "space", [SpecialOrthogonal(3), Stiefel(3, 3), Stiefel(3, 2), Grassmannian(4, 1), Torus(2)]
)
def test_total_volumes_equal_quadrature(space):
    uniform = target(space, lambda _: 0)
    assert uniform.manifold._log_total_volume() == pytest.approx(log_normalizer(uniform)[0])


def test_a_density_that_does_not_decay_is_refused():
    with pytest.raises(InputError, match="does not decay"):
        sample(target(Euclidean(4), lambda x: -(x[0] ** 2)), 10, np.random.default_rng(0))
