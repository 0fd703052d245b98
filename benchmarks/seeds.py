"""Run every check on registered families under many seeds: none should raise a false alarm.

python benchmarks/seeds.py [COUNT] [--first SEED] [--families NAME ...] [--jobs N]
"""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the processes already fill the cores

import steinman
from steinman.testing import run_checks


def failed_seeds(seeds: range, name: str) -> int:
    """Print each failure, and then the family's CPU time for a seed."""
    failed, seconds = 0, []
    for seed in seeds:
        start = time.process_time()
        failures = [result for result in run_checks(name, seed=seed) if not result.passed]
        seconds.append(time.process_time() - start)
        failed += bool(failures)
        for failure in failures:
            print(f"{name}, seed {seed}: {failure}", flush=True)
    print(
        f"{name:18} {len(seeds) - failed} of {len(seeds)} seeds pass; CPU seconds: "
        f"mean {sum(seconds) / len(seeds):.1f}, most {max(seconds):.1f}",
        flush=True,
    )
    return failed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=10, help="the number of seeds")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--families", nargs="+", default=list(steinman.families()))
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    args = parser.parse_args()
    run = partial(failed_seeds, range(args.first, args.first + args.count))
    if args.jobs == 1:
        failed = sum(map(run, args.families))
    else:
        with ProcessPoolExecutor(args.jobs) as pool:
            failed = sum(pool.map(run, args.families))
    total = args.count * len(args.families)
    print(f"{total - failed} of {total} runs pass")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
