import numpy as np
import pytest
import sympy as sp
from scipy import stats
from scipy.spatial.transform import Rotation

import steinman
from steinman import InputError, Model, Sphere, Torus, uniformity_test

SPHERE = Sphere(2)
x, (a, b) = SPHERE.coords, sp.symbols("a b", real=True)


def uniform(n, d=3, seed=0):
    return stats.uniform_direction(d).rvs(n, random_state=seed)


def rayleigh(X):
    return X.size * np.square(X.mean(axis=0)).sum()


def bingham(X):
    n, d = X.shape
    return n * d * (d + 2) / 2 * np.square(np.linalg.eigvalsh(X.T @ X / n) - 1 / d).sum()


def test_zars_example(shared):
    found = uniformity_test(steinman.read(shared / "data/zar_one_sample.csv"), random_state=0)
    assert (found.statistic, found.df) == (pytest.approx(10.896, abs=5e-4), 2)
    # Zar's approximation to the exact law, for n = 8 and z = 5.448.
    expected = np.exp(np.sqrt(1 + 32 + 4 * (64 - 8 * 5.448)) - 17)
    assert found.pvalue == pytest.approx(expected, abs=4 * np.sqrt(expected / 9999))


@pytest.mark.parametrize("d", [2, 3, 7])
def test_large_samples_get_the_classical_tests(d):
    X = uniform(300, d)
    for against, statistic, freedom in [
        (None, rayleigh(X), d),
        ("vmf", rayleigh(X), d),
        ("bingham", bingham(X), (d - 1) * (d + 2) // 2),
        ("fisher-bingham", rayleigh(X) + bingham(X), d * (d + 3) // 2 - 1),
    ]:
        found = uniformity_test(X, against)
        assert (found.df, found.draws) == (freedom, 0)
        assert (found.statistic, found.pvalue) == pytest.approx(
            (statistic, stats.chi2.sf(statistic, freedom))
        )


@pytest.mark.parametrize("name", ["vmf", "watson", "kent", "bingham", "fisher-bingham"])
def test_the_engine_finds_the_harmonics_that_a_family_declares(name):
    X = uniform(300)
    own, engine = (uniformity_test(X, f) for f in (name, steinman.families()[name].model(3)))
    assert (engine.statistic, engine.df) == (pytest.approx(own.statistic), own.df)


def test_a_model_is_tested_along_its_own_scores():
    X = uniform(400)
    found = uniformity_test(X, Model(SPHERE, a * x[0] + b * x[1] ** 2, [a, b]))
    # Under uniformity x has variance 1/3, and x² has mean 1/3 and variance 4/45.
    expected = 400 * (3 * X[:, 0].mean() ** 2 + 45 / 4 * (np.mean(X[:, 1] ** 2) - 1 / 3) ** 2)
    assert (found.statistic, found.df) == (pytest.approx(expected), 2)


def test_a_region_has_its_own_uniform_distribution():
    X = uniform(400)
    X[:, 2] = np.abs(X[:, 2])  # by Archimedes, uniform on [0, 1]
    found = uniformity_test(X, Model(SPHERE.restrict(x[2]), a * x[2], [a]))
    assert found.statistic == pytest.approx(400 * 12 * (X[:, 2].mean() - 0.5) ** 2, rel=1e-4)


def test_a_torus_and_rotations_get_rayleighs_statistic():
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (300, 2))
    found = uniformity_test(angles, Torus(2))
    expected = 600 * np.square(np.abs(np.exp(1j * angles).mean(axis=0))).sum()
    assert (found.statistic, found.df) == (pytest.approx(expected), 4)
    R = Rotation.random(300, 0).as_matrix()
    found = uniformity_test(R)
    assert (found.statistic, found.df) == (pytest.approx(900 * np.square(R.mean(0)).sum()), 9)


@pytest.mark.parametrize(
    ("against", "d"),
    [("vmf", 2), ("bingham", 3), ("fisher-bingham", 12), ("power-spherical", 3)],
)
def test_p_values_of_eight_uniform_rows_are_uniform(against, d):
    rng = np.random.default_rng(0)
    pvalues = [
        uniformity_test(X, against, draws=99, random_state=rng).pvalue for X in uniform((500, 8), d)
    ]
    for level in (0.05, 0.5):
        error = np.sqrt(level * (1 - level) / 500)
        assert np.mean(np.array(pvalues) <= level) == pytest.approx(level, abs=3.5 * error)


def test_only_binghams_test_sees_an_axis():
    X = stats.vonmises_fisher([0, 0, 1], 10).rvs(12, random_state=0) * np.tile([[1], [-1]], (6, 1))
    assert uniformity_test(X, random_state=0).pvalue > 0.5
    assert uniformity_test(X, "bingham", random_state=0).pvalue < 0.001


def test_weights_are_repeated_rows():
    X, counts = uniform(9), np.arange(9) % 3
    repeated = uniformity_test(np.repeat(X, counts, axis=0), random_state=0)
    weighted = uniformity_test(X, weights=counts, random_state=0)
    assert (weighted.statistic, weighted.pvalue) == pytest.approx(
        (repeated.statistic, repeated.pvalue)
    )
    with pytest.warns(steinman.SteinmanWarning, match="not whole numbers"):
        uniformity_test(X, weights=counts + 0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": uniform(2)[:1]}, "at least 2 rows"),
        ({"X": np.arange(5.0)[:, None]}, "flat array of radians"),
        ({"X": 2 * uniform(5)}, "normalize=True"),
        ({"draws": 3}, "from 19 up"),
        ({"against": Model(SPHERE, a * x[0] + x[1], [a])}, "make it uniform"),
        (
            {"X": [[1, 1], [2, 2]], "against": steinman.LevelSet(x[0] - x[1], [x[0], x[1]])},
            "infinite volume",
        ),
    ],
)
def test_what_cannot_be_tested_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        uniformity_test(**{"X": uniform(5), **arguments})
