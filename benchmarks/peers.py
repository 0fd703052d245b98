"""Time steinman against its peers, on the same data in the same run, and compare their answers.

    python benchmarks/peers.py             every row; a few minutes
    python benchmarks/peers.py vmf kent    the rows whose names begin so
    python benchmarks/peers.py --list

The rows against fb8 need `pip install fb8`. Times include all checks of the input. The exit status
is 1 if a target is missed or two answers disagree.
"""

import argparse
import os
import platform
import sys

import numpy as np
import scipy
from peer_rows import ROWS, Skip


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", nargs="*", help="beginnings of the names of the rows to run")
    parser.add_argument("--list", action="store_true", help="print the names of the rows")
    arguments = parser.parse_args()
    if arguments.list:
        print("\n".join(ROWS))
        return 0
    for prefix in arguments.rows:
        if not any(name.startswith(prefix) for name in ROWS):
            parser.error(f"no row begins with {prefix!r}; the rows are {', '.join(ROWS)}")

    threads = os.environ.get("OPENBLAS_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS") or "all"
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, BLAS threads: {threads}; Python "
        f"{platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}\n"
    )
    print("| work | steinman | peer | ratio | target | answers | met |")
    print("|---|---|---|---|---|---|---|")
    all_met = True
    for name, row in ROWS.items():
        if name.startswith(tuple(arguments.rows or [""])):
            try:
                result = row()
            except Skip as reason:
                print(f"| {name} | | skipped: {reason} | | | | |", flush=True)
                continue
            print(f"| {' | '.join(result.cells())} |", flush=True)
            all_met = all_met and result.met
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
