"""Normalisers and densities, against quadrature, mpmath and published figures."""

import json
import math

import mpmath
import numpy as np
import pytest

import steinman
from helpers import sphere_rule
from plugins.spherical.cases import FAMILIES, NAMES, example, log_density, rotation

EXTREMES = [(d, kappa) for d in (2, 3, 784) for kappa in (1e-12, 1, 12, 700, 1e6, 1e15)]


def log_area(d):
    return math.log(2) + d / 2 * math.log(math.pi) - math.lgamma(d / 2)


def test_the_reference_normalisers(shared):
    for row in json.loads((shared / "reference/log_normalizer.json").read_text())["rows"]:
        if row["family"] == "vmf":
            found = steinman.distribution("vmf", mu=np.eye(row["d"])[0], kappa=row["kappa"])
        else:
            found = steinman.distribution("fisher-bingham", mu=row["mu"], A=row["A"])
        assert found.log_normalizer == pytest.approx(row["log_normalizer"], rel=1e-12)


@pytest.mark.parametrize("strength", [0.01, 1, 5])
@pytest.mark.parametrize(("name", "d"), FAMILIES)
def test_the_density_is_the_formula_over_its_integral(name, d, strength):
    distribution, (points, weights) = example(name, d, strength), sphere_rule(d, 32)
    logs = log_density(name, distribution.params, points)
    expected = math.log(weights @ np.exp(logs))
    assert distribution.log_normalizer == pytest.approx(expected, abs=1e-10)
    np.testing.assert_allclose(distribution.logpdf(points), logs - expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("d", "kappa", "side", "expected"),
    [
        (784, 10, 1, 1507.17712863),
        (3, 1000, 1, 5.069878213),
        (2, 1, 1, math.log(0.3417104886)),
        (2, 800, -1, -1597.576789),
    ],
)
def test_values_that_other_libraries_get_wrong(d, kappa, side, expected):
    mu = np.eye(d)[0]
    found = steinman.distribution("vmf", mu=mu, kappa=kappa).logpdf(side * mu)
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("d", "kappa"), EXTREMES)
def test_von_mises_fisher_at_extremes_in_every_family_that_holds_it(d, kappa):
    with mpmath.workdps(50):
        k, half = mpmath.mpf(kappa), mpmath.mpf(d) / 2
        constant = (2 * mpmath.pi) ** half * mpmath.besseli(half - 1, k) / k ** (half - 1)
        peak = float(k - mpmath.log(constant))
    mu, *others = np.eye(d)
    distributions = [
        steinman.distribution("vmf", mu=mu, kappa=kappa),
        steinman.distribution("fisher-bingham", mu=kappa * mu, A=np.zeros((d, d))),
    ]
    if d == 3:
        axes = {"mu": mu, "major": others[0], "minor": others[1]}
        distributions.append(steinman.distribution("kent", **axes, kappa=kappa, beta=0))
    for distribution in distributions:
        assert distribution.logpdf([mu, -mu]) == pytest.approx([peak, peak - 2 * kappa], rel=1e-11)
        assert distribution.log_normalizer == pytest.approx(kappa - peak, rel=1e-11)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("d", "kappa"), EXTREMES)
def test_watson_at_extremes_in_every_family_that_holds_it(d, kappa, sign):
    with mpmath.workdps(50):
        kummer = mpmath.hyp1f1(0.5, d / 2, sign * kappa)
        peak = float(max(sign * kappa, 0) - mpmath.log(kummer)) - log_area(d)
    mu, across = np.eye(d)[:2]
    A = sign * kappa * np.outer(mu, mu)
    for distribution in (
        steinman.distribution("watson", mu=mu, kappa=sign * kappa),
        steinman.distribution("bingham", A=A),
        steinman.distribution("fisher-bingham", mu=0 * mu, A=A),
    ):
        found = distribution.logpdf([mu, across][::sign])
        assert found == pytest.approx([peak, peak - kappa], rel=1e-11)


def test_a_sharp_kent_is_normal_across_its_mean():
    distribution = example("kent", 3, 1e13)
    kappa, beta, mu = (distribution.params[key] for key in ("kappa", "beta", "mu"))
    peak = math.log(math.sqrt(kappa**2 - 4 * beta**2) / (2 * math.pi))
    assert distribution.logpdf(mu) == pytest.approx(peak, rel=1e-11)


@pytest.mark.parametrize(("name", "d"), [*FAMILIES, ("vmf", 100), ("bingham", 100)])
def test_no_concentration_is_uniform(name, d):
    assert example(name, d, 0).logpdf(rotation(d, 1)) == pytest.approx(-log_area(d), rel=1e-12)


def test_the_diagonal_of_a_matrix_is_shifted_to_end_in_zero():
    distribution = steinman.distribution("bingham", A=np.diag([1, 2, 3]))
    assert distribution.params["A"].tolist() == np.diag([-2, -1, 0]).tolist()


def test_a_matrix_that_changes_in_place_is_not_remembered():
    distribution = example("bingham", 3)
    before = distribution.logpdf([1, 0, 0])
    distribution.params["A"] *= 0
    assert distribution.logpdf([1, 0, 0]) == pytest.approx(-log_area(3)) != before


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("vmf", {"kappa": -1}, "kappa must not be negative"),
        ("vmf", {"kappa": [1, 2]}, "single number"),
        ("vmf", {"kappa": "five"}, "real numbers"),
        ("vmf", {"kappa": 1e200}, "too large"),
        ("vmf", {"mu": [1, 1, 0]}, "unit vector.*1.414"),
        ("vmf", {"mu": [[1, 0], [0, 1]]}, "must be a vector"),
        ("watson", {"kappa": np.nan}, "NaN"),
        ("watson", {"scale": 1}, "scale is not one of them"),
        ("bingham", {"A": np.triu(np.ones((3, 3)))}, "symmetric"),
        ("bingham", {"A": np.ones((3, 2))}, "square"),
        ("fisher-bingham", {"A": np.eye(4)}, r"shape \(3, 3\)"),
        ("kent", {"beta": -1}, "beta must not be negative"),
        ("kent", {"minor": [0, 0, -1]}, "right-handed"),
        ("kent", {"major": [0.6, 0.8, 0]}, "right angles"),
    ],
)
def test_bad_parameters_are_named(name, change, message):
    with pytest.raises(steinman.InputError, match=message):
        steinman.distribution(name, **example(name, 3, axes=np.eye(3)).params | change)


@pytest.mark.parametrize("name", NAMES)
def test_a_missing_parameter_is_named(name):
    params = dict(example(name, 3).params)
    missing, _ = params.popitem()
    with pytest.raises(steinman.InputError, match=f"{missing} is missing"):
        steinman.distribution(name, **params)


def test_rounded_kent_axes_are_made_orthonormal():
    rounded = {key: np.round(value, 3) for key, value in example("kent", 3).params.items()}
    params = steinman.distribution("kent", **rounded).params
    axes = np.array([params["mu"], params["major"], params["minor"]])
    np.testing.assert_allclose(axes @ axes.T, np.eye(3), atol=1e-15)
    np.testing.assert_allclose(axes, rotation(3).T, atol=1e-3)
