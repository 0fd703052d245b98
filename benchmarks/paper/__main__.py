"""Rerun Tables 1 to 3 of the paper, and print our figures beside the published ones."""

from __future__ import annotations

import argparse
import os
import time

from .report import LEGEND, report
from .tables import TABLES


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--tables", type=int, nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--repetitions", type=int, default=10_000, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    parser.add_argument("--workers", type=int, help="processes; default: one for each core")
    args = parser.parse_args(argv)
    for name, least in {"repetitions": 2, "seed": 0, "workers": 1}.items():
        if (value := getattr(args, name)) is not None and value < least:
            parser.error(f"--{name} must be at least {least}")

    start = time.perf_counter()
    print(f"{args.repetitions:,} repetitions. {LEGEND}", end="\n\n", flush=True)
    for number in args.tables:
        table = TABLES[number]()
        results = table.run(args.repetitions, args.seed, args.workers)
        print(report(table, results), end="\n\n", flush=True)
    processor = sum(os.times()[:4])  # this process and its workers
    print(f"Took {time.perf_counter() - start:.0f} s, and {processor:.0f} s of processor time.")


if __name__ == "__main__":
    main()
