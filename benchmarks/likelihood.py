"""Measures method="mle" on models as a user writes them. Run it from the root of the repository.

    python -m benchmarks.likelihood quadrature [--samples 400]   Table 1, against the closed form
    python -m benchmarks.likelihood monte-carlo [--samples 40]   the same, with no quadrature
    python -m benchmarks.likelihood fb8                          needs `pip install fb8`
    python -m benchmarks.likelihood times                        other models and manifolds

Times are CPU time; set OPENBLAS_NUM_THREADS=1. The exit status is 1 if a target is missed.
"""

import argparse
import contextlib
import io
import json
import sys
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import sympy as sp

import steinman
from steinman._base.errors import Topic
from steinman._estimation.likelihood.objective import Likelihood

from .literature import cases, samplers
from .paper.divergence import Divergence

ROWS, PARAMETERS = 1000, 8
TABLE_1 = json.loads((Path(__file__).parent / "paper/published/fisher_bingham.json").read_text())


def users_fisher_bingham():
    x, mu, A = cases.x, cases.vector("mu"), cases.symmetric("A", 3)
    A[2, 2] = 0
    return steinman.Model(cases.S2, mu.dot(x) + x.dot(A * x), [mu, A])


def table_1(samples):
    """For each case: its number, and for each sample the fit, the exact one, and their 2n·KL/p."""
    model = users_fisher_bingham()
    for row in TABLE_1["rows"]:
        truth = steinman.distribution("fisher-bingham", mu=row["mu"], A=row["A"])
        divergence, results = Divergence(truth), []
        for X in truth.rvs((samples, ROWS), random_state=row["case"]):
            fits = [steinman.fit(each, X, method="mle") for each in (model, "fisher-bingham")]
            found = [steinman.distribution("fisher-bingham", fit.params) for fit in fits]
            gap = fits[1].log_likelihood - found[0].logpdf(X).sum()
            results.append([gap, *(2 * ROWS * divergence(each) / PARAMETERS for each in found)])
        yield row["case"], *np.transpose(results)


def with_error(values):
    return f"{values.mean():.3f} ± {values.std(ddof=1) / len(values) ** 0.5:.3f}"


def quadrature(samples=400):
    print("| case | 2n·KL/p | most nats below the maximum |\n|---|---|---|")
    is_met = True
    for case, gaps, ours, _ in table_1(samples):
        print(f"| {case} | {with_error(ours)} | {gaps.max():.0e} |", flush=True)
        is_met &= gaps.max() <= 1e-6 and ours.mean() <= 1.1
    return is_met


def monte_carlo(samples=40):
    """The exact maximum has a mean 2n·KL/p near 1, so the excess over it is what is measured."""
    print("| case | excess of 2n·KL/p | 2 × nats below the maximum / p |\n|---|---|---|")
    excess, losses = [], []
    with mock.patch.object(Likelihood, "quadrature", return_value=None):
        for case, gaps, ours, exact in table_1(samples):
            excess += list(ours - exact)
            losses += list(2 * gaps / PARAMETERS)
            shown = with_error(ours - exact), with_error(2 * gaps / PARAMETERS)
            print(f"| {case} | {shown[0]} | {shown[1]} |", flush=True)
    print(f"| all | {with_error(np.array(excess))} | {with_error(np.array(losses))} |")
    return np.mean(excess) <= 0.17


def timed(function, *args, **options):
    started = time.process_time()
    result = function(*args, **options)
    return time.process_time() - started, result


def fb8(samples=6):
    """fb8 remembers its normalisers, so each sample is fitted once."""
    from sphere.distribution import fb8_mle

    model, row = users_fisher_bingham(), TABLE_1["rows"][5]
    truth = steinman.distribution("fisher-bingham", mu=row["mu"], A=row["A"])
    first, *rest = truth.rvs((samples + 1, ROWS), random_state=0)
    print(f"first fit, which compiles: {timed(steinman.fit, model, first, method='mle')[0]:.2f} s")
    results = []
    for X in rest:
        ours, fit = timed(steinman.fit, model, X, method="mle")
        with contextlib.redirect_stderr(io.StringIO()):
            theirs, peer = timed(fb8_mle, X)
        results.append([ours, theirs, fit.log_likelihood - peer.log_likelihood(X)])
    (ours, theirs, _), gains = np.median(results, axis=0), np.array(results)[:, 2]
    print(f"{1000 * ours:.1f} ms against {theirs:.2f} s: {theirs / ours:.0f} times faster")
    print(f"log-likelihood higher by {gains.min():.1g} to {gains.max():.1g}")
    return theirs >= 10 * ours and gains.min() > -1e-5  # fb8's normaliser has about nine digits


def times():
    """After a Stein fit, which compiles most of the model."""
    rng, problems = np.random.default_rng(0), {}
    for name in ("jones-pewsey", "spherical-cauchy", "esag", "cayley", "wishart-2", "wishart-3"):
        model, _, draw = cases.CASES[name]()
        problems[name] = model, draw(ROWS, rng), {}
    wide = samplers.spherical_cauchy(np.full(768, 768**-0.5), 0.7)(20_000, rng)
    problems["spherical Cauchy, d = 768, n = 20,000"] = cases.cauchy_for_every_d(), wide, {}
    z, Z = sp.Symbol("z", real=True), rng.standard_normal(ROWS)
    a, b = cases.vector("a"), cases.vector("b")
    model = steinman.Model(cases.S2, (a + b * z).dot(cases.x), [a, b], covariates=[z])
    given = (
        steinman.distribution("vmf", mu=v / np.hypot(*v[:2]), kappa=np.hypot(*v[:2]))
        for v in np.c_[5 + 0 * Z, 3 * Z, 0 * Z]
    )
    problems["regression on S²"] = (
        model,
        np.vstack([g.rvs(1, rng) for g in given]),
        {"covariates": Z},
    )
    print("| model | seconds | from a start | nats above `stein` |\n|---|---|---|---|")
    for name, (model, X, options) in problems.items():
        stein = steinman.fit(model, X, **options)
        cold, fit = timed(steinman.fit, model, X, method="mle", **options)
        warm, _ = timed(steinman.fit, model, X, method="mle", start=stein.params, **options)
        is_random = any(note.kind is Topic.MONTE_CARLO for note in fit._data.solution.notes)
        gain = "" if is_random else f"{fit.log_likelihood - stein.log_likelihood:.2f}"
        print(f"| {name} | {cold:.2f} | {warm:.3f} | {gain} |", flush=True)
    return True


if __name__ == "__main__":
    studies = {f.__name__.replace("_", "-"): f for f in (quadrature, monte_carlo, fb8, times)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=studies)
    parser.add_argument("--samples", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    study = studies[arguments.study]
    is_met = study(arguments.samples) if arguments.samples else study()
    sys.exit(not is_met)
