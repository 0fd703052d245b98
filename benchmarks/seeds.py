"""Run every check on every registered family under many seeds: none should raise a false alarm.

python benchmarks/seeds.py [SEEDS]
"""

import itertools
import os
import sys
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the processes already fill the cores

import steinman
from steinman.testing import run_checks


def outcomes(case: tuple[str, int]) -> list[str | None]:
    name, seed = case
    return [
        None if result.passed else f"{name}, seed {seed}: {result}"
        for result in run_checks(name, seed=seed)
    ]


def main() -> int:
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
    with ProcessPoolExecutor() as pool:
        runs = pool.map(outcomes, itertools.product(steinman.families(), seeds))
        results = list(itertools.chain.from_iterable(runs))
    failures = [result for result in results if result]
    print(*failures, f"{len(results) - len(failures)} of {len(results)} checks passed", sep="\n")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
