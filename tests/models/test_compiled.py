"""A compiled model takes a batch of θ, and its graph runs on another array library."""

import operator

import mpmath
import numpy as np
import pytest
import sympy as sp

from benchmarks.literature import cases, regressions
from steinman._symbolic.differentiation import EXP, LOG, forward
from steinman._symbolic.graph import Graph, Program

NAMES = ["kato-jones", "two-von-mises-fisher", "matrix-fisher", "angular-gaussian", "fisher-lee"]


@pytest.mark.parametrize("name", NAMES)
def test_a_batch_gives_what_its_members_give(name):
    model, truth, _ = (cases.CASES | regressions.REGRESSIONS)[name]()
    compiled, rng = model._compiled, np.random.default_rng(0)
    space, centre = (
        compiled.parameters.free(),
        compiled.parameters.read(truth[0] if isinstance(truth, list) else truth),
    )
    batch = space.make_feasible(centre * (1 + 0.02 * rng.standard_normal((4, len(centre)))))
    rows, weights = compiled.probes(7, rng), rng.random((4, 7))
    density, block = compiled.density.plain, compiled.block(rows)

    def results(theta, weights):
        return (
            compiled.log_density(theta, rows),
            compiled.gradient(theta, rows),
            compiled.score(theta, rows, space.axes),
            *density.sums([(block, weights)], theta),
            density.hessian([(block, weights)], theta, space.axes),
        )

    together = results(batch, weights)
    for member in range(4):
        for alone, whole in zip(results(batch[member], weights[member]), together, strict=True):
            assert np.isfinite(alone).all()
            np.testing.assert_allclose(whole[member], alone, rtol=1e-9, atol=1e-11)


def test_another_table_evaluates_the_same_graph():
    graph = Graph()
    t = graph.input("t")
    value = graph.apply(LOG, graph.apply(EXP, t * t) + 1.0) * t**-0.5
    (derivative,) = forward([value], {t: graph.one})
    table = {
        "add": operator.add,
        "subtract": operator.sub,
        "multiply": operator.mul,
        "power": operator.pow,
        "exp": mpmath.exp,
        "log": mpmath.log,
    }
    found = Program([value, derivative], table)(lambda _: mpmath.mpf(40))  # exp(1600) is no float
    s = sp.Symbol("s")
    expression = sp.log(sp.exp(s * s) + 1) / sp.sqrt(s)
    expected = [float(each.subs(s, 40)) for each in (expression, expression.diff(s))]
    assert list(map(float, found)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("exponent", [-4, -3, -1, 3, 4, 7])
def test_whole_powers_keep_the_sign_of_a_negative_base(exponent):
    graph, bases = Graph(), np.array([-2.5, -1e-3, 0.7])
    (found,) = Program([graph.input("t") ** exponent])(lambda _: bases)
    np.testing.assert_allclose(found, [base**exponent for base in bases.tolist()], rtol=1e-14)


def test_like_terms_are_one_node():
    graph = Graph()
    s, t = graph.input("s"), graph.input("t")
    assert (2.0 * s) * (3.0 * t) is 6.0 * (t * s)
    assert graph.sum([2.0 * t, -1.0 * s, -1.0 * s]) is -2.0 * (s - t)
    assert s * t - t * s is graph.zero
