"""Do intervals, cones and the test of fit keep their promises? A simulation study.

python benchmarks/calibration.py coverage|gof [--repetitions N] [--only TEXT]
"""

from __future__ import annotations

import argparse
import functools
import os
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the processes already fill the cores

import numpy as np
import sympy as sp
from tqdm import tqdm

import steinman

MU = np.array([2, -1, 2]) / 3
MAJOR = np.array([1, 2, 0]) / np.sqrt(5)
FRAME = {"mu": MU, "major": MAJOR, "minor": np.cross(MU, MAJOR)}
A = [[-1, -2, -3], [-2, 1, 0], [-3, 0, 0]]
BATCH = 50


@functools.cache
def truths() -> dict[str, tuple[Any, dict[str, Any]]]:
    """The family or model of each case, and its true parameters."""
    sphere, torus = steinman.Sphere(2), steinman.Torus(2)
    x, (phi, psi) = sphere.coords, torus.coords
    a, b, c = sp.symbols("a b c", real=True)
    kappa, eta = sp.Symbol("kappa", positive=True), sp.Matrix(sp.symbols("eta:3", real=True))
    linear = steinman.Model(sphere, a * x[2] + b * x[0] * x[1], [a, b])
    cap = steinman.Model(sphere.restrict(x[2] - sp.Rational(1, 2)), eta.dot(x), [eta])
    waves = kappa * sp.cos(phi - a) + b * sp.cos(psi) + c * sp.sin(phi - a) * sp.sin(psi)
    sine = steinman.Model(torus, waves, [kappa, a, b, c])
    return {
        "vmf": ("vmf", {"mu": MU, "kappa": 10}),
        "vmf, d = 2": ("vmf", {"mu": [0.6, 0.8], "kappa": 2}),
        "vmf, d = 10": ("vmf", {"mu": np.full(10, 10**-0.5), "kappa": 20}),
        "watson, bipolar": ("watson", {"mu": MU, "kappa": 8}),
        "watson, girdle": ("watson", {"mu": MU, "kappa": -8}),
        "fisher-bingham": ("fisher-bingham", {"mu": [0, -1, 1], "A": A}),
        "bingham": ("bingham", {"A": A}),
        "kent": ("kent", {**FRAME, "kappa": 20, "beta": 6}),
        "linear model": (linear, {"a": 1, "b": 2}),
        "model on a cap": (cap, {"eta": [4, 0, 3]}),
        "nonlinear model on a torus": (sine, {"kappa": 2, "a": 0.7, "b": 1.5, "c": 0.8}),
    }


def draws(case: str, n: int, batch: int) -> Any:
    source, params = truths()[case]
    seed = np.random.default_rng([list(truths()).index(case), n, batch])
    return steinman.distribution(source, params).rvs((BATCH, n), seed)


def covered(case: str, method: str, batch: int) -> list[list[bool]]:
    """For each sample: which entries lie in their 95 % intervals, and then which cones hold."""
    source, truth = truths()[case]
    options: dict[str, Any] = {"method": method}
    if method == "two-step":
        x = source.manifold.coords
        options["test_functions"] = [x[2], x[0] * x[1], x[2] ** 2, x[0] * x[1] * x[2]]
    rows = []
    for X in draws(case, 1000, batch):
        fit = steinman.fit(source, X, **options)
        row = []
        for name, (low, high) in fit.confint(0.95).items():
            value = np.asarray(truth[name], dtype=float)
            if name in fit.axes:  # an axis has no sign
                value = value * np.sign(value @ fit.params[name])
            row += list(np.ravel((low <= value) & (value <= high))[np.ravel(high > low)])
        for name in truth.keys() & {"mu"}:
            cone = fit.cone(name)
            cosine = cone.center @ truth[name] / np.linalg.norm(truth[name])
            row.append((abs(cosine) if name in fit.axes else cosine) >= np.cos(cone.angle))
        rows.append(row)
    return rows


def rejected(case: str, fitted: str | None, n: int, batch: int) -> list[list[bool]]:
    source = fitted or truths()[case][0]
    return [
        [steinman.fit(source, X).gof(random_state=[batch, i]).pvalue <= 0.05]
        for i, X in enumerate(draws(case, n, batch))
    ]


def quietly(task: Callable[[int], list[list[bool]]], batch: int) -> list[list[bool]]:
    warnings.simplefilter("ignore", steinman.SteinmanWarning)
    return task(batch)


def tasks(study: str) -> dict[str, Callable[[int], list[list[bool]]]]:
    if study == "gof":
        sizes = [(case, 200) for case in truths()] + [
            ("vmf", 30),
            ("kent", 30),
            ("fisher-bingham", 30),
        ]
        level = {f"{case} | {n}": functools.partial(rejected, case, None, n) for case, n in sizes}
        return level | {"vmf fitted to kent | 200": functools.partial(rejected, "kent", "vmf", 200)}
    methods = {
        case: steinman.families()[source].methods if isinstance(source, str) else ("stein",)
        for case, (source, _) in truths().items()
    } | {"linear model": ("stein", "two-step")}
    return {
        f"{case} | {method}": functools.partial(covered, case, method)
        for case in methods
        for method in methods[case]
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["coverage", "gof"])
    parser.add_argument("--repetitions", type=int, default=2000)
    parser.add_argument("--only", default="", help="run the rows that hold this text")
    arguments = parser.parse_args()
    batches = range(max(1, arguments.repetitions // BATCH))
    error = 100 * np.sqrt(0.05 * 0.95 / (len(batches) * BATCH))
    print(f"{len(batches) * BATCH} repetitions: a standard error of {error:.1f} points at 5 %.\n")
    if arguments.study == "gof":
        print("| case | n | rejected at level 5 % |\n|---|---|---|")
    else:
        print("| case | method | 95 % intervals and cone, least to most |\n|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for label, task in tasks(arguments.study).items():
            if arguments.only in label:
                results = pool.map(functools.partial(quietly, task), batches)
                bar = tqdm(results, label, len(batches), leave=False, disable=None)
                rates = 100 * np.mean([row for rows in bar for row in rows], axis=0)
                span = dict.fromkeys(f"{rate:.1f}" for rate in (rates.min(), rates.max()))
                print(f"| {label} | {' to '.join(span)} |", flush=True)


if __name__ == "__main__":
    main()
