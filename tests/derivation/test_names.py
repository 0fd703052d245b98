"""Users' names stay text in LaTeX, HTML and generated code."""

import re

import numpy as np
import pytest
import sympy as sp

import steinman
from steinman._derivation.printing.notation import Latex


@pytest.mark.parametrize("name", [r"\kappa", "x_{1,2}", r"\hat{\mu}_{0}^2", r"\mathbf v", "s^2"])
def test_a_well_formed_symbol_is_set_as_one(name):
    assert Latex().name(name) == f"{{{name}}}"


@pytest.mark.parametrize(
    ("name", "escaped"),
    [
        ("x_{", r"x\_\{"),
        ("}{", r"\}\{"),
        ("x_{1}_{2}", r"x\_\{1\}\_\{2\}"),
        (r"\input{a}", r"\backslash{}input\{a\}"),
        (r"\hat", r"\backslash{}hat"),
        ("a^", r"a{}^{\wedge}{}"),
        ("{$%}", r"\{\$\%\}"),
    ],
)
def test_any_other_name_is_escaped(name, escaped):
    assert Latex().name(name) == rf"\mathrm{{{escaped}}}"


@pytest.mark.parametrize("name", ["x_{", "_", "a__", 'a"""\n<b>&', "\\end{aligned}$$", "a\0"])
def test_an_odd_name_breaks_no_output(name):
    circle, kappa = steinman.Sphere(1), sp.Symbol(name, real=True)
    estimator = steinman.derive(steinman.Model(circle, kappa * circle.coords[0], [kappa]))
    bare = re.sub(r"\\[{}$&]", "", estimator.latex())
    assert bare.count("{") == bare.count("}")
    assert bare.count(r"\end") == 1
    assert not {"$", "\0"} & set(bare)
    assert all(row.count("&") == 1 for row in bare.splitlines()[1:-1])

    X = steinman.distribution("vmf", mu=[1, 0], kappa=2).rvs(50, random_state=0)
    expected = X[:, 0].mean() / np.mean(X[:, 1] ** 2)
    namespace = {}
    exec(estimator.to_python(), namespace)
    assert namespace["estimate"](X) == {name: pytest.approx(expected)}
    assert "<b>" not in estimator.fit(X)._repr_html_()
