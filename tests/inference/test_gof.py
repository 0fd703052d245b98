import tracemalloc

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import steinman

pytestmark = pytest.mark.filterwarnings("ignore::steinman.SteinmanWarning")
VMF = stats.vonmises_fisher([0.6, 0, 0.8], 10)
TORUS = steinman.Torus(2)
(phi, psi), (a, b) = TORUS.coords, sp.symbols("a b", real=True)
INDEPENDENT = steinman.Model(TORUS, a * sp.cos(phi) + b * sp.cos(psi), [a, b])


def pvalues(source, samples, **options):
    fits = (steinman.fit(source, X, **options) for X in samples)
    return np.array([fit.gof(random_state=i).pvalue for i, fit in enumerate(fits)])


def assert_uniform(values):
    assert stats.kstest(values, "uniform").pvalue > 0.001


@pytest.mark.parametrize("name", ["vmf", "fisher-bingham"])
def test_p_values_are_uniform_although_the_parameters_were_fitted(name):
    assert_uniform(pvalues(name, VMF.rvs((200, 100), random_state=0)))


def test_p_values_are_uniform_on_a_torus_and_ignore_whole_turns():
    samples = np.random.default_rng(0).vonmises(0, [1, 0.5], (150, 100, 2))
    assert_uniform(pvalues(INDEPENDENT, samples))
    fit = steinman.fit(INDEPENDENT, samples[0])
    turned = fit.gof(samples[0] % (2 * np.pi), random_state=0)
    assert turned.statistic == pytest.approx(fit.gof(random_state=0).statistic)


def test_p_values_are_uniform_on_a_region():
    sphere, eta = steinman.Sphere(2), sp.Matrix(sp.symbols("eta:3", real=True))
    model = steinman.Model(sphere.restrict(sphere.coords[1]), eta.dot(sphere.coords), [eta])
    assert_uniform(pvalues(model, [X[X[:, 1] > 0] for X in VMF.rvs((150, 200), random_state=0)]))


def test_axes_may_be_recorded_at_one_end():
    samples = steinman.distribution("watson", mu=[0.8, 0.6, 0], kappa=8).rvs((100, 100), 0)
    folded = samples * np.sign(samples[:, :, 2:])
    assert_uniform(pvalues("watson", folded))


def test_kent_data_are_told_from_von_mises_fisher():
    frame = {"mu": [0, 0, 1], "major": [1, 0, 0], "minor": [0, 1, 0]}
    samples = steinman.distribution("kent", **frame, kappa=20, beta=6).rvs(
        (40, 200), random_state=0
    )
    assert np.mean(pvalues("vmf", samples) <= 0.05) >= 0.9


def test_dependent_angles_are_told_from_independent_ones():
    angles = np.random.default_rng(0).vonmises(0, 2, (300, 2)).cumsum(axis=1)
    assert steinman.fit(INDEPENDENT, angles).gof(random_state=0).pvalue == 0.001


def test_a_fixed_parameter_is_not_allowed_for():
    fit = steinman.fit("vmf", VMF.rvs(300, random_state=0), fixed={"mu": [0.7, 0, np.sqrt(0.51)]})
    assert fit.gof(random_state=0).pvalue < 0.01


def test_memory_does_not_grow_with_the_square_of_n():
    peaks = []
    for n in (2000, 6000):
        fit = steinman.fit("vmf", VMF.rvs(n, random_state=0))
        tracemalloc.start()
        assert fit.gof(random_state=0).rows == n
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_what_cannot_be_tested_is_refused():
    with pytest.raises(steinman.InputError, match="at least 8 rows"):
        steinman.fit("vmf", VMF.rvs(5, random_state=0)).gof()
    wide = steinman.fit("vmf", np.random.default_rng(0).normal(1, 1, (50, 768)), normalize=True)
    with pytest.raises(steinman.InputError, match=r"GB.*held-out"):
        wide.gof()


def test_a_small_second_mode_is_seen():
    """Like Fisher's turtles. Watson's U² has a power of 91 % here."""
    rng = np.random.default_rng(0)
    is_back = rng.random((60, 76)) < 0.163
    samples = rng.vonmises(np.where(is_back, 4.21, 1.108), np.where(is_back, 8.447, 2.619))
    assert np.mean(pvalues("vmf", samples) <= 0.05) > 0.78


def test_with_covariates_a_wrong_curve_is_seen():
    circle, (z, k) = steinman.Torus(1), sp.symbols("z k", real=True)
    (t,), rng = circle.coords, np.random.default_rng(0)
    model = steinman.Model(
        circle, k * sp.cos(t) + (a + b * z) * sp.sin(t), [k, a, b], covariates=[z]
    )
    Z = rng.uniform(-1, 1, 150)

    def fit_to(sines):
        angles = rng.vonmises(np.arctan2(sines, 3), np.hypot(sines, 3))
        return steinman.fit(model, angles, covariates=Z), angles

    assert_uniform([fit_to(2 * Z)[0].gof(random_state=i).pvalue for i in range(60)])
    fit, angles = fit_to(6 * Z**2 - 2)
    assert fit.gof(random_state=0).pvalue < 0.01
    assert fit.gof(angles, covariates=Z, random_state=0) == fit.gof(random_state=0)
    with pytest.raises(steinman.InputError, match="pass covariates"):
        fit.gof(angles)
