"""The conventions of a distribution, on a model with no fast paths."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import steinman

SPHERE = steinman.Sphere(2)
x, kappa = SPHERE.coords, sp.Symbol("kappa", positive=True)
MODEL = steinman.Model(SPHERE, kappa * x[2], [kappa])
PEER = stats.vonmises_fisher([0, 0, 1], 3)


@pytest.fixture(params=["model", "family"])
def dist(request):
    if request.param == "model":
        return steinman.distribution(MODEL, kappa=3)
    return steinman.distribution("vmf", {"mu": [0, 0, 1]}, kappa=3)


@pytest.mark.parametrize("size", [1, 7, (2, 4), 0])
def test_shapes_and_values_are_scipys(dist, size):
    draws = dist.rvs(size, random_state=0)
    assert draws.shape == (*np.atleast_1d(size), 3)
    assert dist.logpdf(draws).shape == draws.shape[:-1]
    np.testing.assert_allclose(dist.pdf(draws), PEER.pdf(draws), rtol=1e-9)


def test_one_point_gives_a_float(dist):
    assert isinstance(dist.logpdf([0, 0, 1]), float)
    assert dist.log_normalizer == pytest.approx(np.log(4 * np.pi * np.sinh(3) / 3), abs=1e-10)


@pytest.mark.parametrize("state", [int, np.random.default_rng, np.random.RandomState])
def test_draws_repeat_with_their_seed(dist, state):
    np.testing.assert_array_equal(dist.rvs(4, state(1)), dist.rvs(4, state(1)))
    assert not np.array_equal(dist.rvs(4, state(1)), dist.rvs(4, state(2)))


def test_bad_arguments_are_named(dist):
    for call, message in (
        (lambda: dist.logpdf([0, 1]), "has shape"),
        (lambda: dist.logpdf([[0, 0, 1], [0, 0, 2]]), "Row 1 has length 2"),
        (lambda: dist.pdf([[np.nan, 0, 1]]), "NaN"),
        (lambda: dist.rvs(-1), "size must be"),
        (lambda: dist.rvs(2.5), "size must be"),
        (lambda: dist.rvs(2, random_state="a"), "random_state must be"),
    ):
        with pytest.raises(steinman.InputError, match=message):
            call()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({}, "No value was given for kappa"),
        ({"kappa": 1, "beta": 2}, "beta is not a parameter"),
        ({"kappa": -1}, "declared positive"),
        ({"kappa": 0}, "declared positive"),
        ({"kappa": np.inf}, "NaN or infinity"),
        ({"kappa": [1, 2]}, "must be a number"),
    ],
)
def test_bad_parameters_are_named(params, message):
    with pytest.raises(steinman.InputError, match=message):
        steinman.distribution(MODEL, **params)


def test_the_form_and_constraints_of_parameters_are_enforced():
    with pytest.raises(steinman.InputError, match="must have the form"):
        steinman.distribution(steinman.families()["bingham"].model(2), A=[[1, 2], [3, 0]])
    with pytest.raises(steinman.InputError, match="must satisfy"):
        steinman.distribution(steinman.families()["vmf"].model(2), mu=[1, 1], kappa=1)


def test_the_density_is_zero_outside_a_region():
    half = steinman.distribution(
        steinman.Model(SPHERE.restrict(x[2]), kappa * x[2], [kappa]), kappa=3
    )
    inside = 3 / (2 * np.pi * (1 - np.exp(-3)))
    np.testing.assert_allclose(half.pdf([[0, 0, 1], [0, 0, -1]]), [inside, 0], rtol=1e-8)


def test_a_model_with_no_parameters_is_a_distribution():
    assert steinman.distribution(steinman.Model(SPHERE, 0)).pdf([1, 0, 0]) == pytest.approx(
        0.25 / np.pi
    )
