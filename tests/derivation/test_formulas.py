"""Formulas in vectors and matrices, against the closed forms, the engine and the paper."""

import io
import pickle
import re
import sys

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import steinman
from benchmarks.literature.cases import CASES
from helpers import assert_same_params, run_source
from steinman import Model, Sphere, derive, dot
from steinman._cli import main
from steinman._symbolic.dot import written_out

d = sp.Symbol("d", integer=True, positive=True)
SPHERE = Sphere(d - 1)
x, mu, A = SPHERE.coords, sp.MatrixSymbol("mu", d, 1), sp.MatrixSymbol("A", d, d)
kappa, c = sp.symbols("kappa c", real=True)
VMF = Model(SPHERE, kappa * dot(mu, x), [mu, kappa], domains={mu: SPHERE})
SCREEN = 1200
pytestmark = pytest.mark.filterwarnings("ignore::steinman.SteinmanWarning")


def points(size, n=300):
    centre = np.arange(1.0, size + 1)
    return stats.vonmises_fisher(centre / np.linalg.norm(centre), 6).rvs(n, random_state=size)


def evaluated(estimator, expression, X, known):
    """A formula's value, by sympy's own arithmetic on explicit matrices."""
    sizes = {d: X.shape[1]}

    def number(part, values):
        explicit = {key.xreplace(sizes): sp.ImmutableMatrix(v) for key, v in values.items()}
        part = written_out(part.xreplace(sizes).xreplace(explicit)).doit()
        return np.array(part.as_explicit(), float) if part.is_Matrix else float(part)

    means = {
        m: np.mean([number(f, {x: row, **known}) for row in X], axis=0)
        for m, f in estimator.moments.items()
    }
    scalars = {m: v for m, v in means.items() if not m.is_Matrix}
    return number(
        expression.xreplace(scalars), known | {m: v for m, v in means.items() if m.is_Matrix}
    )


def test_the_formula_is_the_papers():
    estimator = derive(VMF, [dot(mu, x)], given=[mu])
    assert "κ = (d−1)·E[μᵀx] / (1 − E[(μᵀx)²])" in str(estimator)
    assert r"\kappa &= \frac{(d-1) \, \mathbb{E}\left[\mu^{\top} x\right]}" in estimator.latex()
    assert set(estimator.moments.values()) == {dot(mu, x), dot(mu, x) ** 2}


def test_higher_moments_keep_their_invariant():
    assert "E[(μᵀx)³]" in str(derive(VMF, [dot(mu, x) ** 2], given=[mu]))


@pytest.mark.parametrize("name", ["vmf", "watson"])
@pytest.mark.parametrize("size", [2, 4])
def test_the_symbolic_solution_is_the_closed_form(name, size):
    estimator, X = derive(name, d=d), points(size, 12)
    closed = steinman.fit(name, X).params
    (formula,) = estimator.solution.values()
    assert evaluated(estimator, formula, X, {mu: closed["mu"]}) == pytest.approx(closed["kappa"])


def test_the_closed_form_solves_the_symbolic_equations():
    estimator, X = derive("fisher-bingham", d=d), points(3, 20)
    closed = steinman.fit("fisher-bingham", X).params
    assert estimator.solution == {sp.Tuple(mu, A): sp.Tuple(*estimator.equations)}
    for equation in estimator.equations:
        residual = evaluated(estimator, equation.lhs, X, {mu: closed["mu"], A: closed["A"]})
        np.testing.assert_allclose(residual, 0, atol=1e-8)


@pytest.mark.parametrize("name", ["vmf", "watson", "bingham", "fisher-bingham"])
@pytest.mark.parametrize("at", [d, 3], ids=str)
def test_one_function_gives_the_closed_form_in_every_dimension(name, at):
    source = derive(name, d=at).to_python()
    assert len(source.splitlines()) <= 45
    for size in (2, 3, 5, 12):
        X = points(size)
        assert_same_params(run_source(source)(X), steinman.fit(name, X).params, 1e-8)


@pytest.mark.parametrize("name", ["vmf", "watson", "fisher-bingham"])
@pytest.mark.parametrize("dim", ["d", "3", "10"])
def test_the_command_fits_on_a_screen(name, dim, capsys):
    assert main(["derive", name, "--dim", dim]) == 0
    text = capsys.readouterr().out
    assert len(text) < SCREEN / 2
    assert "E[xxᵀ]" in text


def test_a_terminal_without_greek_gets_ascii(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    assert main(["derive", "watson", "--dim", "d"]) == 0
    stream.seek(0)
    text = stream.read()
    assert "E[x*x.T]*mu*mu.T" in text
    assert "\\" not in text


@pytest.mark.parametrize("name", sorted(steinman.families()))
def test_every_family_fits_on_a_screen(name):
    estimator = derive(name)
    assert len(str(estimator)) <= SCREEN
    latex = estimator.latex()
    assert latex.isascii()
    assert latex.count("{") == latex.count("}")
    assert latex.count(r"\left") == latex.count(r"\right")
    assert all(row.count("&") == 1 for row in latex.splitlines()[1:-1])


def test_scalar_symbols_print_as_vectors():
    sphere, v = Sphere(4), sp.Matrix(sp.symbols("mu:5", real=True))
    t = v.dot(sphere.coords)
    model = Model(sphere, kappa * t, [v, kappa], constraints=[v.dot(v) - 1])
    assert "κ = 4E[μᵀx] / (1 − E[(μᵀx)²])" in str(derive(model, [t], given=[v]))


def test_rotations_and_angles_keep_their_invariants():
    assert "F − E[XFᵀX] = 2E[X]" in str(derive("matrix-fisher"))
    text = str(derive(CASES["bivariate-sine"]()[0]))
    assert re.search(r"u. = m − x₀", text)
    assert "None in closed form" in text


def test_a_domain_shows_the_inequalities_that_it_implies():
    from geomstats.geometry.hyperboloid import Hyperboloid

    sphere, m = Sphere(2), sp.Matrix(sp.symbols("m:3", real=True))
    on_sheet = Model(sphere, m.dot(sphere.coords), {"m": m}, domains={"m": Hyperboloid(2)})
    assert "m₀ > 0" in str(derive(on_sheet))

    torus, P = steinman.Torus(2), sp.Matrix([[m[0], m[1]], [m[1], m[2]]])
    u, definite = torus.coords.applyfunc(sp.cos), steinman.manifold("positive-definite", 2)
    quadratic = Model(torus, u.dot(P * u), {"P": P}, domains={"P": definite})
    assert "m₀ > 0, m₀·m₂ − m₁² > 0" in str(derive(quadratic))


def test_a_vector_is_solved_for_by_an_inverse():
    estimator, X = derive(Model(SPHERE, dot(mu, x), [mu])), points(3, 10)
    assert "μ = (d−1)(I − E[xxᵀ])⁻¹E[x]" in str(estimator)
    expected = 2 * np.linalg.solve(np.eye(3) - X.T @ X / 10, X.mean(axis=0))
    np.testing.assert_allclose(evaluated(estimator, estimator.solution[mu], X, {})[:, 0], expected)


t, z = dot(mu, x), sp.Symbol("z", real=True)
UNIT = {"domains": {mu: SPHERE}}
EVERY_D = {
    "cubic": (Model(SPHERE, kappa * t + c * t**3, [mu, kappa, c], **UNIT), None, True),
    "spare": (VMF, [t, t**2, sp.exp(t), t * x], True),
    "entry": (Model(SPHERE, kappa * t + c * x[0, 0] ** 2, [mu, kappa, c], **UNIT), None, True),
    "own tests, not linear": (VMF, [x, t**2], False),
    "no diagonal": (
        Model(SPHERE, dot(x, A * x), [A], constraints=[sp.Eq(A, A.T), A[0, 0], A[1, 0]]),
        None,
        False,
    ),
    "cauchy": (CASES["spherical-cauchy"]()[0], None, False),
}


@pytest.mark.parametrize("case", EVERY_D)
def test_a_users_function_is_the_fit_in_every_dimension(case):
    model, tests, is_given = EVERY_D[case]
    estimator = derive(model, tests, given=[mu] if is_given else None)
    estimate = run_source(estimator.to_python())
    assert len(str(estimator)) <= SCREEN
    assert len(estimator.equations) == len(estimator.test_functions)
    for size in (3, 5):
        X = points(size)
        fixed = {"mu": X[0]} if is_given else {}
        assert_same_params(estimate(X, *fixed.values()), estimator.fit(X, fixed=fixed).params, 1e-6)


@pytest.mark.parametrize(
    "case",
    [
        "angular-gaussian-in-scalars",
        "bivariate-sine",
        "hyperboloid",
        "kato-jones",
        "matrix-bingham",
        "ppi-with-zeros",
        "wishart-2",
    ],
)
def test_models_of_the_literature(case):
    model, _, draw = CASES[case]()
    estimator, X = derive(model), draw(600, np.random.default_rng(0))
    assert len(str(estimator)) <= SCREEN
    assert_same_params(run_source(estimator.to_python())(X), estimator.fit(X).params, 1e-6)


def test_covariates_are_averaged_and_are_arguments():
    model = Model(SPHERE, (kappa + c * z) * t, [mu, kappa, c], covariates=[z], **UNIT)
    estimator, X, Z = derive(model, given=[mu]), points(4), np.linspace(-1, 1, 300)
    assert "E[z" in str(estimator)
    fit = estimator.fit(X, covariates=Z, fixed={"mu": X[0]})
    assert_same_params(run_source(estimator.to_python())(X, Z, X[0]), fit.params)


def test_code_refuses_a_solution_outside_the_domain():
    model = Model(SPHERE, kappa * t, [mu, kappa], domains={mu: SPHERE, kappa: sp.Interval(0, 1)})
    with pytest.raises(ValueError, match="outside the domain"):
        run_source(derive(model, given=[mu]).to_python())(points(3), points(3)[0])


def test_code_for_one_dimension_refuses_another():
    with pytest.raises(ValueError, match="reshape"):
        run_source(derive("kent").to_python())(points(4))


def test_a_family_that_cannot_take_a_symbol_says_so():
    class Counting(steinman.Family):
        name = "counting"

        def model(self, d):
            sphere = Sphere(d - 1)
            return Model(sphere, kappa * sum(sphere.coords[i] for i in range(d)), [kappa])

    with pytest.raises(steinman.InputError, match="counting cannot be derived for every d"):
        derive(Counting(), d=d)
    with pytest.raises(steinman.InputError, match="kent needs points with 3 coordinates"):
        derive("kent", d=d)
    assert "(n, 4)" in derive(Counting(), d=4).to_python()


def test_a_family_that_differs_in_one_dimension_keeps_that_one():
    class Odd(steinman.Family):
        name = "odd"

        def model(self, size):
            return Model(SPHERE, dot(mu, x) * (2 if size == 3 else 1), [mu])

    X = points(3)
    assert_same_params(run_source(derive(Odd(), d=3).to_python())(X), steinman.fit(Odd(), X).params)


def test_an_estimator_pickles_after_printing():
    estimator = derive(VMF, [t], given=[mu])
    text = str(estimator)
    assert str(pickle.loads(pickle.dumps(estimator))) == text
