"""python -m benchmarks.literature [--samples N] [CASE ...]"""

import argparse

import geomstats.geometry.spd_matrices  # noqa: F401  (imports are not timed)
import numpy as np

from .cases import CASES
from .regressions import REGRESSIONS
from .trials import run

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("cases", nargs="*", default=[*CASES, *REGRESSIONS])
parser.add_argument("--samples", type=int, default=25)
arguments = parser.parse_args()

print(f"{'model':34} first s  later s  refused  warned  cover %  worst error")
for name in arguments.cases:
    outcome = run(name, arguments.samples)
    errors = np.abs(np.concatenate(outcome.errors or [[np.nan]]))
    print(
        f"{name:34} {outcome.seconds[0]:7.2f}  {np.median(outcome.seconds[1:] or [0]):7.2f}  "
        f"{len(outcome.refusals):7}  {len(outcome.warnings):6}  {100 * np.mean(errors < 1.96):7.1f}"
        f"  {errors.max():6.1f} s.e.",
        *(f"\n    {message}" for message in outcome.refusals + outcome.warnings),
        flush=True,
    )
