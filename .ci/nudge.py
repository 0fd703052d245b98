"""A pytest plugin that moves the data of every fit by one unit in the last place.

`.ci/other-machines` loads it. NUDGE_SEED, from 1, chooses which numbers go up and which go down;
without it none move.
"""

import functools
import os

import numpy as np
import pandas as pd
import pytest

import steinman
from steinman._data.sample import as_numbers

# Larger arrays are left alone, because tests hold that those are never copied.
MOST_BYTES = 1 << 20
# Knuth's multiplier, which spreads every bit of a number into the top one.
MIXER = np.uint64(0x9E3779B97F4A7C15)
# Tests that hold this process equal to others, bit for bit.
BIT_FOR_BIT = {"test_results_depend_on_the_seed_and_not_on_the_workers"}


def nudged(points, seed):
    """Equal numbers move alike, so the same rows give the same fit however they arrive."""
    goes_up = ((points.view(np.uint64) + np.uint64(seed)) * MIXER) >> np.uint64(63)
    moved = np.nextafter(points, np.where(goes_up, np.inf, -np.inf))
    return np.where(np.isfinite(points) & (points != 0), moved, points)


@pytest.fixture(autouse=True, scope="session")
def nudge_samples():
    seed, construct = int(os.environ.get("NUDGE_SEED", 0)), steinman.Sample.__init__

    @functools.wraps(construct)
    def construct_nudged(self, manifold, X, *args, **kwargs):
        if isinstance(X, pd.Series | pd.DataFrame):
            X = as_numbers(X)
        if isinstance(X, np.ndarray) and X.dtype == np.float64 and X.nbytes <= MOST_BYTES:
            X = X if np.ma.isMaskedArray(X) else nudged(X, seed)
        construct(self, manifold, X, *args, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        if seed:
            patch.setattr(steinman.Sample, "__init__", construct_nudged)
        yield


def pytest_collection_modifyitems(items):
    for item in items:
        if "NUDGE_SEED" in os.environ and item.name in BIT_FOR_BIT:
            item.add_marker(pytest.mark.skip(reason="its worker processes are not nudged"))
