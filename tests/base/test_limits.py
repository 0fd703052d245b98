"""Sizes that cannot be served are refused with the cause, in little memory."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import steinman
from steinman._base import limits

# Run in a process of its own, since a cap on memory cannot be lifted.
RUNNER = """
import contextlib, io, itertools, json, resource, sys
from math import inf, nan
import numpy as np
import sympy as sp
import steinman as st
from steinman import testing
from steinman._cli import main

resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
rng = np.random.default_rng(0)
law = st.distribution("vmf", mu=[0, 0, 1], kappa=5)
X = law.rvs(40, rng)
fit, mixture = st.fit("vmf", X), st.fit(st.Mixture("vmf", 1), X, random_state=0)

def load(fit, **changes):
    return st.load(io.StringIO(json.dumps(json.loads(fit.to_json()) | changes)))

def cli(line):
    with contextlib.redirect_stderr(io.StringIO()) as error:
        if main(line.split()) == 2:
            raise st.InputError(error.getvalue())

def outcome(case):
    try:
        eval(case)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return "accepted"

def quadratic(d):
    sphere, B = st.Sphere(d - 1), sp.MatrixSymbol("B", d, d)
    return st.Model(sphere, st.dot(sphere.coords, B * sphere.coords), [B])

np.save("X.npy", X)
print(json.dumps({case: outcome(case) for case in json.load(sys.stdin)}))
"""

CASES = {
    "load(fit, d=10**9)": "1,000,000,000 coordinates",
    "load(fit, d=10**6)": "d is 1000000, but params hold only 4",
    "load(fit, family='spherical-cauchy', d=10**7)": "10,000,000 symbols",
    "load(fit, n=10**400)": "damaged",
    "load(fit, degrees_of_freedom=inf)": "degrees_of_freedom holds NaN or infinity",
    "load(fit, degrees_of_freedom=-2)": "degrees_of_freedom is -2",
    "load(fit, log_likelihood=nan)": "log_likelihood holds NaN",
    "load(mixture, mixture={'components': 10**9, 'background': False})": "1000000000 components",
    "st.load(io.StringIO('[' * 10**6))": "not JSON",
    "fit.confint(method='bootstrap', draws=10**9)": "1,000,000,000 simulated samples",
    "st.uniformity_test(X, draws=10**9)": "simulated samples",
    "st.uniformity_test(X, weights=np.full(40, 1e9), draws=99)": "weights as repeated rows",
    "st.equality_test('vmf', [X, X], draws=10**9)": "simulated samples",
    "law.rvs(10**12)": "3,000,000,000,000 numbers",
    "law.rvs(10**5000)": "more than 1e18",
    "law.rvs((np.int64(2**32), np.int64(2**32)))": "more than 1e18",
    "mixture.distribution.rvs(10**12)": "8 GB",
    "st.fit('sine', rng.normal(size=(50, 300)))": "sine has 45,450 parameters",
    "st.fit('sine', rng.normal(size=(500, 300)))": "sine has 45,450 parameters",
    "st.fit('sine', rng.normal(size=(50, 120)))": "Too few rows",
    "st.fit('ppi', rng.dirichlet(np.ones(300), 50))": "ppi has 45,150 parameters",
    "st.fit('dirichlet', rng.dirichlet(np.ones(5000), 50))": "5,000 parts",
    "st.distribution('bingham', A=np.zeros((3, 3)), d=20000)": "symbols",
    "st.fit(st.Mixture('vmf', 10000), X)": "10,000 components",
    "st.fit(st.Mixture('vmf', 4000), law.rvs(300000, rng))": "A step of EM",
    "st.Mixture('vmf', itertools.count(1))": "the limit is 5,000",
    "st.Sphere(10**7).coords": "symbols",
    "st.Model(st.Sphere(2), 0, [sp.MatrixSymbol('A', 10**5, 10**5)])": "The parameter A holds",
    "st.fit(quadratic(200), rng.normal(size=(300, 200)), normalize=True)": "40,000 free parameters",
    "st.derive('bingham', d=5000)": "12,502,499 parameters",
    "st.derive('angular-gaussian', d=900)": "405,450 parameters",
    "st.derive('angular-gaussian', d=9000)": "Sigma needs 81,000,000 symbols",
    "st.derive(quadratic(sp.Symbol('d', integer=True)), d=9000)": "B needs 81,000,000 symbols",
    "st.derive(quadratic(2000))": "B needs 4,000,000 symbols",
    "testing.check_stein_identity('vmf', d=10**5)": "100,000 coordinates",
    "next(st.Sample(st.Sphere(2), X).blocks(-1))": "rows from 1 up",
    "cli('derive vmf --dim 100000')": "100,000 coordinates",
    "cli('check vmf --dim 100000')": "100,000 coordinates",
    "cli('sample vmf -p mu=0,0,1 -p kappa=1 -n 1000000000000')": "-n asks for",
    "cli('fit vmf X.npy --components 1-1000000000')": "1,000,000,000 components",
}
SIZED = [
    "st.Sphere({})",
    "st.Torus({})",
    "st.manifold('simplex', {})",
    "st.manifold('rotations', {})",
    "st.manifold('positive-definite', {})",
    "st.accumulator('vmf', {})",
    "st.derive('vmf', d={})",
    "testing.check_family('vmf', [{}])",
    "law.rvs({})",
    "fit.cone(method='bootstrap', draws={})",
    "st.fit(st.Mixture('vmf', {}), X)",
]
CASES |= {call.format("10**12"): "the limit is" for call in SIZED}
CASES |= {call.format(bad): f"{bad}" for call in SIZED for bad in ("-1", "2.5", "nan", "inf")}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces RLIMIT_AS")
def test_sizes_are_refused_with_the_cause(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", RUNNER],
        input=json.dumps(list(CASES)),
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # each thread reserves address space
        check=False,
    )
    assert done.returncode == 0, done.stderr
    wrong = {
        case: outcome
        for case, outcome in json.loads(done.stdout).items()
        if not (outcome.startswith("InputError") and CASES[case] in outcome)
    }
    assert not wrong


def test_a_distribution_may_have_more_components_than_a_fit():
    count = limits.COMPONENTS.most + 1
    mixture = steinman.Mixture("vmf", count)
    law = steinman.distribution(mixture, mu=[[0, 0, 1]] * count, kappa=[2] * count)
    single = steinman.distribution("vmf", mu=[0, 0, 1], kappa=2)
    assert law.logpdf([1, 0, 0]) == pytest.approx(single.logpdf([1, 0, 0]))


@pytest.mark.parametrize("name", ["sine", "ppi", "dirichlet"])
@pytest.mark.parametrize("d", [2, 5])
def test_the_stated_number_of_parameters_is_the_models(name, d):
    family = steinman.families()[name]
    symbols = set().union(*(value.free_symbols for value in family.model(d).params.values()))
    assert family.degrees_of_freedom(d) == len(symbols)


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    for limit in vars(limits).values():
        if isinstance(limit, limits.Limit):
            assert f"| {limit.most:,} |" in page
