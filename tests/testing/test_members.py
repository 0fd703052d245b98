"""A fault in any member of a family is caught by a check that names it."""

import functools
import re

import numpy as np
import pytest
import sympy as sp

import steinman
from steinman._families.registry import _offered_by
from steinman.testing import run_checks
from steinman.testing._checks import CHECKS, MEMBERS, UNCHECKED, _plan, _run

VMF = type(steinman.families()["vmf"])
CORRECT = VMF()
model = functools.cache(CORRECT.model)  # so that it is compiled once
ANOTHER_GENERATOR = np.random.default_rng(0)


def test_every_member_has_a_check_or_a_reason():
    members = {*vars(steinman.Family), *steinman.Family.__annotations__}
    checked = {member for members in MEMBERS.values() for member in members}
    assert {member for member in members if not member.startswith("_")} == checked | {*UNCHECKED}
    assert set(MEMBERS) <= set(CHECKS)


def changed(member, change):
    """The member of von Mises-Fisher, with `change(result, *arguments)` applied."""
    return lambda self, *args: change(getattr(CORRECT, member)(*args), *args)


def sharper(params, factor):
    return {**params, "kappa": factor * params["kappa"]}


def naive_normalizer(self, params):
    return np.log(4 * np.pi * np.sinh(params["kappa"]) / params["kappa"])


def cancelling_normalizer(self, params):
    kappa = np.float32(params["kappa"])
    return float(kappa) + np.log(2 * np.pi * float(1 - np.exp(-2 * kappa)) / float(kappa))


def unweighted_covariance(self, params, data, method):
    points = np.vstack([block for block, _ in data.blocks()])
    return CORRECT.covariance(params, steinman.Sample(steinman.Sphere(2), points), method)


def asymptotic_normalizer(self, params):
    kappa = params["kappa"]
    return kappa + np.log(2 * np.pi / kappa) / 2 if kappa > 15 else CORRECT.log_normalizer(params)


def series_normalizer(self, params):
    kappa = params["kappa"]
    return np.log(4 * np.pi) + kappa**2 / 3 if kappa < 0.3 else CORRECT.log_normalizer(params)


def reduce_altered(alter):
    """`reduce` of the points and the weights that `alter` makes of the list of blocks."""

    def reduce(self, data):
        blocks = [(X, np.ones(len(X)) if w is None else w) for X, w in data.blocks()]
        points, weights = map(np.concatenate, zip(*alter(blocks), strict=True))
        return CORRECT.reduce(steinman.Sample(steinman.Sphere(2), points, weights))

    return reduce


def reflects_in_place(result, array):
    array *= -1
    return result


class ShiftedForm(type(VMF.exponential_form)):
    def coefficients(self, params):
        slopes, offset = super().coefficients(params)
        return slopes, offset + 0.01


class BiasedForm(type(VMF.exponential_form)):
    def most_likely(self, mean, near):
        return super().most_likely(0.99 * mean, near)


# For each fault: the member, the check and the dimension that catch it, and the faulty value.
FAULTS = {
    "n times too large": ("covariance", "covariance", 3, lambda C, p, data, m: C * data.n),
    "n times too small": ("covariance", "covariance", 3, lambda C, p, data, m: C / data.n),
    "a quarter": ("covariance", "covariance", 3, lambda C, *_: C / 4),
    "twice": ("covariance", "covariance", 2, lambda C, *_: 2 * C),
    "diagonal only": ("covariance", "covariance", 3, lambda C, *_: np.diag(np.diag(C))),
    "half too much": ("covariance", "covariance", 3, lambda C, *_: 1.5 * C),
    "negative": ("covariance", "covariance", 3, lambda C, *_: -C),
    "triangular": ("covariance", "covariance", 3, lambda C, *_: np.triu(C) + np.triu(C, 1)),
    "overflowing covariance": (
        *("covariance", "extremes", 3),
        lambda C, p, *_: C * np.exp(p["kappa"]) / np.exp(p["kappa"]),
    ),
    "batch estimate": (
        *("estimate_samples", "shortcuts", 3),
        lambda found, *_: (sharper(found[0], 1.001), found[1]),
    ),
    "batch errors": ("estimate_samples", "shortcuts", 3, lambda f, *_: (f[0], 1.2 * f[1])),
    "one too many": ("degrees_of_freedom", "facts", 3, lambda count, d: count + 1),
    "always three": ("degrees_of_freedom", "facts", 6, lambda count, d: min(count, 3)),
    "stein as mle": (
        *("estimate", "closed-forms", 3),
        lambda params, data, method: CORRECT.estimate(data, "stein"),
    ),
    "wrong above d = 3": (
        *("estimate", "closed-forms", 6),
        lambda params, data, method: sharper(params, 1.01 if data.d > 3 else 1),
    ),
    "capped estimate": (
        *("estimate", "extremes", 3),
        lambda params, *_: {**params, "kappa": min(params["kappa"], 500)},
    ),
    "overflowing estimate": (
        *("estimate", "extremes", 3),
        lambda params, *_: sharper(params, np.exp(params["kappa"]) / np.exp(params["kappa"])),
    ),
    "chunks differ": ("solve", "closed-forms", 3, lambda params, *_: sharper(params, 1.001)),
    "capped sampler": (
        *("sample", "extremes", 3),
        lambda X, p, *rest: CORRECT.sample({**p, "kappa": min(p["kappa"], 500)}, *rest),
    ),
    "another order": ("estimate", "recovery", 3, lambda p, *_: dict(reversed(p.items()))),
    "unseeded": (
        *("sample", "sampler", 3),
        lambda X, p, size, rng: CORRECT.sample(p, size, ANOTHER_GENERATOR),
    ),
    "own seed": (
        *("sample", "sampler", 3),
        lambda X, p, size, rng: CORRECT.sample(p, size, np.random.default_rng(0)),
    ),
    "whole batches": (
        *("sample", "sampler", 3),
        lambda X, p, size, rng: CORRECT.sample(p, size + -size % 100, rng),
    ),
    "sorted": ("sample", "sampler", 3, lambda X, *_: X[X[:, 0].argsort()]),
    "writes to mu": ("sample", "facts", 3, lambda X, p, *_: reflects_in_place(X, p["mu"])),
    "writes to the points": ("logpdf", "facts", 3, lambda v, p, X: reflects_in_place(v, X)),
    "writes to a direction": ("axes", "facts", 3, lambda v, p: reflects_in_place(v, p["mu"])),
    "underflows": ("logpdf", "extremes", 3, lambda values, *_: np.log(np.exp(values))),
    "shifted": ("logpdf", "normalizer", 3, lambda values, *_: values + 1e-3),
    "halved": ("check_params", "facts", 3, lambda params, _: sharper(params, 0.5)),
    "not unit": ("directions", "facts", 3, lambda named, p: {"mu": p["kappa"] * p["mu"]}),
    "misspelt": ("first_guess", "facts", 3, lambda *_: {"kapa": 1.0}),
    "no list": ("summary_notes", "facts", 3, lambda *_: "A sentence."),
    "undeclared": ("options_for_groups", "facts", 3, lambda *_: {"shape": "girdle"}),
}
FAULTS = {k: (*v[:3], changed(v[0], v[3])) for k, v in FAULTS.items()} | {
    "overflows": ("log_normalizer", "extremes", 3, naive_normalizer),
    "cancels": ("log_normalizer", "extremes", 3, cancelling_normalizer),
    "asymptotic too soon": ("log_normalizer", "extremes", 2, asymptotic_normalizer),
    "wrong series": ("log_normalizer", "extremes", 3, series_normalizer),
    "last block only": ("reduce", "weights", 3, reduce_altered(lambda blocks: blocks[-1:])),
    "whole weights only": (
        *("reduce", "weights", 3),
        reduce_altered(lambda blocks: [(X, np.floor(w)) for X, w in blocks]),
    ),
    "ignores weights": ("covariance", "weights", 3, unweighted_covariance),
    "the other degree": ("uniformity_degrees", "facts", 2, (2,)),
    "a degree too many": ("uniformity_degrees", "facts", 3, (1, 2)),
    "another kind": ("lives_on", "facts", 3, "torus"),
    "unchecked": ("check_params", "facts", 3, lambda self, params: params),
    "wrong constant": ("exponential_form", "shortcuts", 3, ShiftedForm()),
    "wrong maximum": ("exponential_form", "shortcuts", 3, BiasedForm()),
    "wrong source": ("plug_in_source", "shortcuts", 3, "return solve(X[0])[0]"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_caught_by_default_and_its_member_is_named(fault):
    member, check, d, value = FAULTS[fault]
    members = {"methods": ("stein", "mle"), "model": lambda self, d: model(d), member: value}
    family = type("Faulty", (VMF,), members)()
    plan = {(name, checked.bound.d): checked for name, checked in _plan(family, None, 0)}
    with pytest.raises(AssertionError, match=f"`{member}") as failure:
        _run(check, plan[check, d])
    assert not re.match(r"\w+Error", str(failure.value))


class Polar(steinman.Family):
    name, dimensions = "polar", (3,)

    def __init__(self, closed=("stein",)):
        self.closed = closed

    def model(self, d):
        sphere, c = steinman.Sphere(2), sp.Symbol("c", real=True)
        return steinman.Model(sphere, c * sphere.coords[2], [c])

    def reduce(self, data):
        points, weights = next(data.blocks(data.rows))
        terms = np.array([2 * points[:, 2], 1 - points[:, 2] ** 2])
        return terms.sum(axis=1) if weights is None else terms @ weights

    def solve(self, statistics, method):
        return {"c": statistics[0] / statistics[1]} if method in self.closed else None

    def sample(self, params, size, rng):
        """By rejection, under a bound so loose that it would never end for a large c."""
        c, kept = params["c"], np.empty((0, 3))
        while len(kept) < size:
            X = rng.normal(size=(size // 4, 3))
            X /= np.linalg.norm(X, axis=1, keepdims=True)
            is_kept = np.log(rng.random(len(X))) < c * X[:, 2] - 1.1 * abs(c)
            kept = np.vstack([kept, X[is_kept]])
        return kept[:size]


@pytest.mark.parametrize("closed", [("stein",), ("stein", "two-step")])
def test_two_step_may_be_left_to_the_engine_or_be_steins_estimate(closed):
    assert [result for result in run_checks(Polar(closed)) if not result.passed] == []


@pytest.mark.parametrize(
    ("member", "value", "message"),
    [
        ("manifold", lambda self, d: steinman.Torus(3), "`manifold` gives Torus"),
        ("degrees_of_freedom", lambda self, d: 3, "gives 3, but the model has 1"),
    ],
)
def test_a_failure_shows_both_values(member, value, message):
    plan = dict(_plan(type("Faulty", (Polar,), {member: value})(), None, 0))
    with pytest.raises(AssertionError, match=message):
        _run("facts", plan["facts"])


def test_d_is_not_the_dimension_of_the_sphere():
    family = type("Faulty", (Polar,), {"dimensions": (2,)})()
    with pytest.raises(AssertionError, match=r"For d = 2, `model` is on Sphere\(2\)"):
        _run("facts", dict(_plan(family, None, 0))["facts"])


def test_parameters_that_show_in_very_few_rows_are_drawn_again():
    """At the first κ the core holds 1 % of the rows, and Stein's estimate may not exist."""
    checked = dict(_plan("jones-pewsey", [3], 0))["weights"]
    for kappa, is_informative in ((1.2, False), (0.6, True)):
        params = {"mu": np.array([0, 0.6, 0.8]), "kappa": kappa, "psi": -2.7}
        draws = steinman.distribution("jones-pewsey", params).rvs(20_000, random_state=0)
        assert checked._is_informative(params, draws) == is_informative


@pytest.mark.parametrize("seed", [2, 5], ids=["far from linear", "no previous estimate"])
def test_kent_holds_at_large_parameters(seed):
    assert _run("extremes", dict(_plan("kent", None, seed))["extremes"])


def test_an_error_of_the_family_names_its_member():
    class Raises(Polar):
        def axes(self, params):
            return params["axis"]

    with pytest.raises(AssertionError, match="KeyError in `axes`"):
        _run("facts", dict(_plan(Raises(), None, 0))["facts"])


def test_a_hook_may_return_one_family():
    class Plugin:
        @steinman.hookimpl
        def steinman_families(self):
            return CORRECT

    assert _offered_by(Plugin())[0] == [CORRECT]
