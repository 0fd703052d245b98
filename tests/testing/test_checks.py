"""The checks pass correct families, and each broken one is caught by the check for its fault."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import vonmises_fisher

import steinman
from steinman.testing import (
    check_family,
    check_stein_identity,
    parametrize_with_checks,
    run_checks,
    strategies,
)

SPHERE = steinman.Sphere(2)
x, eta = SPHERE.coords, sp.Matrix(sp.symbols("eta:3", real=True))
a, kappa = sp.Symbol("a", real=True), sp.Symbol("kappa", positive=True)


@parametrize_with_checks(["bingham", "fisher-bingham", "kent", "vmf", "watson"])
def test_built_in_families(check):
    assert check()


class Natural(steinman.Family):
    """Von Mises-Fisher in η = κμ, with every fast path, and a knob to spoil each."""

    name, methods, dimensions = "natural", ("stein",), (3,)
    sign, curvature, sharpness, factor, space = 1, 2, 1, 1, SPHERE

    def __init__(self, **faults):
        vars(self).update(faults)

    def model(self, d):
        return steinman.Model(self.space, eta.dot(x), [eta])

    def weights_of(self, points, weights):
        return np.ones(len(points)) if weights is None else weights

    def estimate(self, data, method):
        points, weights = next(data.blocks(data.rows))
        weights = self.weights_of(points, weights)
        gap = weights.sum() * np.eye(3) - (points.T * weights) @ points
        return {"eta": self.sign * self.curvature * np.linalg.solve(gap, weights @ points)}

    def sample(self, params, size, rng):
        length = np.linalg.norm(params["eta"])
        return vonmises_fisher(params["eta"] / length, self.sharpness * length).rvs(size, rng)

    def log_normalizer(self, params):
        length = np.linalg.norm(params["eta"])
        return length + np.log(self.factor * -2 * np.pi * np.expm1(-2 * length) / length)


class IgnoresWeights(Natural):
    def weights_of(self, points, weights):
        return np.ones(len(points))


class WrongCurvature(steinman.Manifold):
    dim, shape = 2, (3,)

    def constraints(self):
        return [self.coords.dot(self.coords) - 1]

    def projector(self):
        return sp.eye(3) - self.coords * self.coords.T

    def mean_curvature(self):
        return -3 * self.coords


class OnlyAModel(steinman.Family):
    name, dimensions = "only-a-model", (3,)

    def __init__(self, space=SPHERE, **density):
        self.space, self.density = space, density or {"log_density": a * x[0] ** 3}

    def model(self, d):
        return steinman.Model(self.space, params=[a], **self.density)


CUT_OFF = sp.Piecewise((sp.exp(a * x[0]), x[2] > 0), (0, True))
BROKEN = {
    "wrong sign": (Natural(sign=-1), {"extremes", "closed-forms", "recovery"}),
    "d for d-1": (Natural(curvature=3), {"extremes", "closed-forms", "recovery"}),
    "sampler 10 % off": (Natural(sharpness=1.1), {"sampler", "recovery"}),
    "normaliser 1 % off": (Natural(factor=1.01), {"extremes", "normalizer"}),
    "weights ignored": (IgnoresWeights(), {"weights"}),
    "wrong curvature": (OnlyAModel(WrongCurvature()), {"identity", "recovery"}),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_family_fails_the_check_for_its_fault_and_no_other(fault):
    family, expected = BROKEN[fault]
    assert {result.name for result in run_checks(family) if not result.passed} == expected


def test_a_truncated_density_needs_its_boundary_weight():
    with pytest.raises(AssertionError, match=r"'identity' failed at d=3.*Stein identity fails"):
        check_family(OnlyAModel(density=CUT_OFF))
    check_family(OnlyAModel(SPHERE.restrict(x[2]), log_density=a * x[0]))


@pytest.mark.parametrize("family", [Natural(), OnlyAModel()], ids=str)
def test_correct_families_pass(family):
    check_family(family, seed=1)


@pytest.mark.parametrize("size", [1e-30, 1, 1e30])
@pytest.mark.parametrize("sharpness", [1e-6, 1, 1e6])
def test_the_identity_check_is_free_of_scale(size, sharpness):
    f, params = size * (x[0] + x[1] * x[2]) ** 2, {"eta": sharpness * np.array([0.48, 0.6, 0.64])}
    check_stein_identity(steinman.Model(SPHERE, eta.dot(x), [eta]), [f, x.dot(x)], params)
    with pytest.raises(AssertionError, match="by quadrature"):
        check_stein_identity(steinman.Model(WrongCurvature(), eta.dot(x), [eta]), f, params)


def test_a_failure_shrinks_and_says_how_to_repeat_it():
    model = steinman.Model(WrongCurvature(), a * x[0], [a])
    with pytest.raises(AssertionError) as first:
        check_stein_identity(model)
    call = str(first.value).splitlines()[-1].strip()
    assert len(call) < len("check_stein_identity(model, cos(x0*x0), {'a': 0.125})")
    names = {"check_stein_identity": check_stein_identity, "model": model, **vars(sp)}
    with pytest.raises(AssertionError) as second:
        exec(call, names | {str(symbol): symbol for symbol in x})
    assert str(second.value) == str(first.value)


def test_anybodys_samples_can_be_tested():
    mu = np.full(10, 10**-0.5)
    samples = vonmises_fisher(mu, 20).rvs(20_000, random_state=0)
    check_stein_identity("vmf", params={"mu": mu, "kappa": 20}, samples=samples)
    with pytest.raises(AssertionError, match="20000 samples, at a false-alarm rate of 1e-06"):
        check_stein_identity("vmf", params={"mu": mu, "kappa": 21}, samples=samples)


def test_the_false_alarm_rate_is_the_stated_one():
    alarms = 0
    for samples in vonmises_fisher([0, 0, 1], 2).rvs((200, 1000), random_state=0):
        try:
            check_stein_identity(
                "vmf", x[2], {"mu": [0, 0, 1], "kappa": 2}, samples=samples, false_alarm=0.2
            )
        except AssertionError:
            alarms += 1
    assert abs(alarms - 40) < 3.5 * np.sqrt(200 * 0.2 * 0.8)


def test_monte_carlo_takes_over_in_high_dimension():
    y = steinman.Sphere(7).coords
    check_stein_identity("watson", y[0] ** 2, {"mu": np.eye(8)[0], "kappa": 5})


MANIFOLDS = [
    SPHERE,
    SPHERE.restrict(x[0], x[1], x[2]),
    steinman.Torus(2),
    steinman.LevelSet([x[0] ** 2 + x[1] ** 2 / 4 - 1], coords=[x[0], x[1]]),
]


@pytest.mark.parametrize("space", MANIFOLDS, ids=str)
def test_the_identity_holds_on_other_manifolds(space):
    check_stein_identity(steinman.Model(space, kappa * sp.cos(space.coords[0]), [kappa]))


@settings(max_examples=40)
@given(st.data())
def test_drawn_points_and_parameters_are_valid(data):
    space = data.draw(st.sampled_from(MANIFOLDS))
    point = data.draw(strategies.points(space))
    at_point = dict(zip(space.coords, point, strict=True))
    assert all(abs(constraint.subs(at_point)) < 1e-9 for constraint in space.constraints())
    assert space is not MANIFOLDS[1] or point.min() >= 0
    kent = data.draw(strategies.parameters("kent"))
    np.testing.assert_allclose(np.cross(kent["mu"], kent["major"]), kent["minor"], atol=1e-9)
    assert np.linalg.norm(kent["minor"]) == pytest.approx(1)
    assert min(kent["kappa"], kent["beta"]) >= 0
