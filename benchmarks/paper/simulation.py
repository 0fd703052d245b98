"""Repeat an experiment on all cores, with results that do not depend on how many there are."""

from __future__ import annotations

import multiprocessing
import os
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Protocol

import numpy as np
from tqdm import tqdm

import steinman

# The repetitions that share a stream of random numbers. Changing it changes every result.
BATCH = 100
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

Outcomes = dict[tuple[str, str], np.ndarray]
"""For each (quantity, method), one value a repetition; NaN where the estimate does not exist."""


class Experiment(Protocol):
    """One row of a table."""

    def repeat(self, count: int, rng: np.random.Generator) -> Outcomes: ...


def simulate(
    experiments: Sequence[Experiment],
    repetitions: int,
    seed: Sequence[int],
    workers: int | None = None,
    title: str = "",
) -> list[Outcomes]:
    """The outcomes of each experiment, from `workers` processes; by default one a core."""
    jobs = [
        (experiment, min(BATCH, repetitions - start), (*seed, row, start))
        for row, experiment in enumerate(experiments)
        for start in range(0, repetitions, BATCH)
    ]
    batches: list[list[Outcomes]] = [[] for _ in experiments]
    with tqdm(desc=title, total=len(experiments) * repetitions, unit="sample", disable=None) as bar:
        for (_, count, (*_, row, _)), outcomes in zip(jobs, _run_all(jobs, workers), strict=True):
            batches[row].append(outcomes)
            bar.update(count)
    return [{key: np.concatenate([b[key] for b in row]) for key in row[0]} for row in batches]


def try_fit(family: str, points: np.ndarray, method: str) -> tuple[steinman.Fit | None, bool]:
    """The fit, or None if the estimate does not exist, and whether it came with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", steinman.SteinmanWarning)
        try:
            fit = steinman.fit(family, points, method=method)
        except steinman.EstimationError:
            return None, False
    return fit, any(warning.category is steinman.SteinmanWarning for warning in caught)


_Job = tuple[Experiment, int, tuple[int, ...]]


def _run(job: _Job) -> Outcomes:
    experiment, count, seed = job
    return experiment.repeat(count, np.random.default_rng(seed))


def _run_all(jobs: list[_Job], workers: int | None) -> Iterator[Outcomes]:
    if workers == 1:
        yield from map(_run, jobs)
        return
    # A fresh process reads the limits when it loads NumPy; a forked one would not.
    context = multiprocessing.get_context("spawn")
    with _one_thread_each(), ProcessPoolExecutor(workers, context) as pool:
        yield from pool.map(_run, jobs)


@contextmanager
def _one_thread_each() -> Iterator[None]:
    unset = [name for name in _THREAD_LIMITS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        yield
    finally:
        for name in unset:
            del os.environ[name]
