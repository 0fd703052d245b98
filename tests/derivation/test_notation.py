"""What is printed means what was derived: Python's spelling of it is read back."""

import numpy as np
import pytest
import sympy as sp

import steinman
from benchmarks.literature.cases import CASES
from steinman._derivation.printing.notation import Ascii, Latex, Unicode
from steinman._derivation.symbolic.algebra import WordSum

a, b, c = sp.symbols("a b c", real=True)
d = sp.Symbol("d", integer=True)


def assert_reads_back(text, expression):
    symbols = sorted(expression.free_symbols, key=str)
    numbers = np.random.default_rng(0).uniform(0.2, 0.6, len(symbols))
    names = {s.name.replace("lambda", "lam"): v for s, v in zip(symbols, numbers, strict=True)}
    read = sp.sympify(text.replace("lambda", "lam").replace("E[", "(").replace("]", ")"), names)
    value = expression.xreplace(dict(zip(symbols, map(sp.Float, numbers), strict=True)))
    assert float(read) == pytest.approx(float(value), 1e-10)


@pytest.mark.parametrize(
    "expression",
    [
        sp.Add(c, sp.Mul(-1, a + b, evaluate=False), evaluate=False),
        sp.Add(c, sp.Mul(-2, a - b, evaluate=False), evaluate=False),
        sp.Mul(-1, a + b, evaluate=False),
        c + (1 - d) * a - (-a - b) * c,
        (a / b) ** c / (2 * a * b) - 1 / sp.sqrt(a + b) ** 3,
        (-a) ** 2 * a ** (-b) + 1e-30 * a**-0.5 - sp.pi / 3,
    ],
    ids=str,
)
def test_signs_and_brackets(expression):
    assert_reads_back(Ascii()(expression), expression)


@pytest.mark.parametrize("case", ["cardioid", "jones-pewsey", "bivariate-cosine", "hyperboloid"])
def test_the_printed_means_are_the_loss(case):
    derivation = steinman.derive(CASES[case]()[0])._derivation
    assert_reads_back(Ascii()(derivation.mean(WordSum.of(derivation.loss))), derivation.loss)


@pytest.mark.parametrize(
    ("name", "text", "latex"),
    [
        ("Lambda0_1", "Λ₀₁", r"\Lambda_{0 1}"),
        ("major", "major", r"\mathrm{major}"),
        ("rate_%", "rate_%", r"\mathrm{rate\_\%}"),
    ],
)
def test_names(name, text, latex):
    assert (Unicode().name(name), Latex().name(name)) == (text, latex)
