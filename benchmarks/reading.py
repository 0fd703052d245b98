"""Time `steinman.read` against `pandas.read_csv` on files of a million rows.

    python benchmarks/reading.py

The exit status is 1 if a clean CSV file takes over twice pandas' time, or any points differ.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import steinman

ROWS = 1_000_000
TARGET = 2.0
_ROUNDS = 11
# Six decimals leave rows this far from unit length, and steinman projects them.
_ROUNDING = 2e-6


def cases():
    """The name of each file, its frame, how pandas writes and reads it, and if it has a target."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(ROWS, 3))
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    xyz = pd.DataFrame(X, columns=list("xyz"))
    lat, lon = np.degrees([np.arcsin(X[:, 2]), np.arctan2(X[:, 1], X[:, 0])])
    places = pd.DataFrame({"site": rng.choice(["ridge", "coast"], ROWS), "lat": lat, "lon": lon})
    gaps = xyz.mask(rng.random(X.shape) < 0.01)
    yield "x, y, z in full", X, xyz, {}, True
    yield "x, y, z to six decimals", X, xyz.round(6), {}, True
    yield "site, lat, lon", X, places.round(5), {}, True
    yield "x, y, z with 1 % missing", X[gaps.notna().all(axis=1)], gaps.round(6), {}, False
    yield "semicolons and decimal commas", X, xyz.round(6), {"sep": ";", "decimal": ","}, False
    yield "spaces", X, xyz.round(6), {"sep": " "}, False


def timed(call, *arguments, **options):
    """The wall time of a call, and the CPU time of all its threads."""
    wall, cpu = time.perf_counter(), time.process_time()
    call(*arguments, **options)
    return time.perf_counter() - wall, time.process_time() - cpu


def compare(path, options):
    """The best times of both readers, which take turns so that they share the machine's noise."""
    rounds = [
        (timed(steinman.read, path), timed(pd.read_csv, path, **options)) for _ in range(_ROUNDS)
    ]
    return np.min(rounds, axis=0)


def main() -> int:
    warnings.filterwarnings("ignore", "Left out", steinman.SteinmanWarning)
    print(f"pandas {pd.__version__}\n")
    print("| file | size | steinman | pandas | ratio | in CPU time | target |")
    print("|---|---|---|---|---|---|---|")
    all_met = True
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "points.csv")
        for name, expected, frame, options, has_target in cases():
            frame.to_csv(path, index=False, **options)
            np.testing.assert_allclose(steinman.read(path).points, expected, atol=_ROUNDING)
            (ours, our_cpu), (theirs, their_cpu) = compare(path, options)
            all_met &= not has_target or ours <= TARGET * theirs
            print(
                f"| {name} | {path.stat().st_size / 1e6:.0f} MB | {1000 * ours:.0f} ms "
                f"| {1000 * theirs:.0f} ms | {ours / theirs:.1f}× | {our_cpu / their_cpu:.1f}× "
                f"| {f'≤ {TARGET:g}×' if has_target else ''} |",
                flush=True,
            )
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
